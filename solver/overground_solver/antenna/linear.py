"""The solution of complex symmetric equations, without holding Python's global lock.

SciPy's wrappers of the symmetric factorisation hold that lock. A Dask worker then sends no
heartbeat, and is killed as dead during a long solve. So the same LAPACK routine is called through
ctypes, which releases the lock.
"""

import ctypes
import re
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import cython_lapack

from overground_solver.common import Complex
from overground_solver.errors import InputError

_BLOCK_SIZE = 64  # columns of workspace; LAPACK's own choice for this factorisation
_ZSYSV_SIGNATURE = (
    r"void \(char \*, int \*, int \*, \w+ \*, int \*, int \*, \w+ \*, int \*, \w+ \*, int \*, "
    r"int \*\)"
)
_SINGULAR = "the antenna's equations are singular; look for overlapping triangles in the mesh"


@cache
def _zsysv() -> Callable[..., None] | None:
    """Return SciPy's LAPACK routine, or None if it does not take the arguments that we pass."""
    try:
        routine = LowLevelCallable.from_cython(cython_lapack, "zsysv")
    except ValueError:
        return None
    if not re.fullmatch(_ZSYSV_SIGNATURE, routine.signature):
        return None
    capsule_reader = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address_in = capsule_reader(("PyCapsule_GetPointer", ctypes.pythonapi))
    address = address_in(routine.function, routine.signature.encode())
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(address)


def solve_symmetric(matrix: Complex, right: Complex) -> Complex:
    """Return x with matrix @ x = right, for right-hand sides [unknown, column].

    The symmetric factorisation is half the work of an LU. The matrix is overwritten.
    """
    if matrix.shape != (len(right),) * 2 or right.ndim != 2:
        raise ValueError(f"cannot solve equations {matrix.shape} for columns {right.shape}")
    zsysv = _zsysv()
    try:
        solution = _factorised(zsysv, matrix, right) if zsysv else np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        raise InputError(_SINGULAR) from None
    if not np.isfinite(solution).all():
        raise InputError(_SINGULAR)
    return np.asarray(solution, complex)


def _factorised(zsysv: Callable[..., None], matrix: Complex, right: Complex) -> Complex:
    # The transpose is the same matrix, and is in Fortran's order without a copy.
    factors = np.require(matrix.T, complex, ["F_CONTIGUOUS", "WRITEABLE", "ALIGNED"])
    solution = np.array(right, complex, order="F")
    pivots = np.empty(len(matrix), np.intc)
    work = np.empty(_BLOCK_SIZE * len(matrix), complex)
    size = ctypes.byref(ctypes.c_int(len(matrix)))
    status = ctypes.c_int()
    zsysv(
        b"L",  # the lower triangle
        size,
        ctypes.byref(ctypes.c_int(right.shape[1])),
        factors.ctypes.data,
        size,
        pivots.ctypes.data,
        solution.ctypes.data,
        size,
        work.ctypes.data,
        ctypes.byref(ctypes.c_int(len(work))),
        ctypes.byref(status),
    )
    if status.value:
        raise np.linalg.LinAlgError
    return solution
