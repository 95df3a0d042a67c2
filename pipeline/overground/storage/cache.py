"""Per-frequency work, kept by content. Entries are written whole and checksummed, so runs may share a cache."""

import atexit
import io
import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from platformdirs import user_cache_dir

from overground.messages import log
from overground.storage.location import Location, locate
from overground_solver.common import Array
from overground_solver.hashing import digest

REVISION = 2  # raise it when a change to the solver alters cached numbers


@cache
def _writable(folder: str) -> str:
    """The user's cache folder or, on a read-only home, one that lasts as long as this process."""
    with suppress(OSError):
        os.makedirs(folder, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    log.warning(
        "Warning: %s cannot be written, so nothing is cached for later runs; set OVERGROUND_CACHE.",
        folder,
    )
    temporary = tempfile.mkdtemp(prefix="overground-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return temporary


def _default() -> Location:
    return locate(os.environ.get("OVERGROUND_CACHE") or _writable(user_cache_dir("overground")))


@dataclass(frozen=True)
class Cache:
    location: Location = field(default_factory=_default)

    @staticmethod
    def key(kind: str, *content: object) -> str:
        return f"{kind}/{digest(REVISION, *content)}.npz"

    def has(self, key: str) -> bool:
        return self.location.has(key)

    def fetch(self, key: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        """The entry, computed and kept if it is missing or damaged."""
        if raw := self.location.read(key):
            try:
                with np.load(io.BytesIO(raw), allow_pickle=False) as archive:
                    return {name: archive[name] for name in archive.files}
            except (
                zipfile.BadZipFile,
                ValueError,
                OSError,
                EOFError,
                KeyError,
                NotImplementedError,
                RuntimeError,
            ):
                pass
        arrays, buffer = compute(), io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        self.keep(key, buffer.getvalue())
        return arrays

    def keep(self, key: str, data: bytes) -> None:
        try:
            self.location.write(key, data)
        except OSError as error:
            raise OSError(
                f"cannot write the cache {self.location} ({error.strerror or error}); make room, "
                "or set OVERGROUND_CACHE"
            ) from None
