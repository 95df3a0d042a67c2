"""One BLAS thread for each task: tasks fill the cores, and one thread always rounds alike."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, which the limit must find)
from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0  # tasks that are inside one_blas_thread


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the whole process to one BLAS thread, until the last task that asked has left."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(threadpool_limits(1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
