"""A folder on disk or a prefix in S3, as keys and bytes."""

import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from overground.messages import log
from overground_solver import InputError


@dataclass(frozen=True)
class Location(ABC):
    address: str

    def __str__(self) -> str:
        return self.address

    @abstractmethod
    def read(self, key: str) -> bytes | None: ...

    @abstractmethod
    def has(self, key: str) -> bool: ...

    @abstractmethod
    def write(self, key: str, data: bytes) -> None:
        """All or nothing, so that readers and other writers never meet half a value."""

    @abstractmethod
    def delete(self, key: str) -> None: ...

    @abstractmethod
    def keys(self, prefix: str = "") -> Iterator[str]: ...

    @abstractmethod
    def zarr_store(self, *, read_only: bool = False) -> Any: ...

    def clear(self) -> None:
        """The root's metadata goes last, so that a half-cleared store is still known as one."""
        for key in list(self.keys()):
            if key != "zarr.json":
                self.delete(key)
        self.delete("zarr.json")

    def space(self) -> tuple[float, float]:
        """Bytes in all, and bytes free."""
        return float("inf"), float("inf")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out where that is possible. Without a lock, equal studies still write equal chunks."""
        yield


class Folder(Location):
    @property
    def path(self) -> Path:
        return Path(self.address)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def has(self, key: str) -> bool:
        return (self.path / key).is_file()

    def write(self, key: str, data: bytes) -> None:
        target = self.path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(data)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def delete(self, key: str) -> None:
        (self.path / key).unlink(missing_ok=True)

    def keys(self, prefix: str = "") -> Iterator[str]:
        for folder, _, names in os.walk(self.path / prefix):
            relative = Path(folder).relative_to(self.path)
            yield from ((relative / name).as_posix() for name in names)

    def zarr_store(self, *, read_only: bool = False) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.path, read_only=read_only)

    def clear(self) -> None:
        for child in self.path.glob("*"):
            if child.is_dir() and not child.is_symlink():
                shutil.rmtree(child)
        super().clear()

    def space(self) -> tuple[float, float]:
        usage = shutil.disk_usage(
            next(folder for folder in (self.path, *self.path.parents) if folder.exists())
        )
        return usage.total, usage.free

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system's lock on the folder itself, which ends with the process however that ends."""
        if self.path.is_file():
            raise InputError(f"{self} is a file, and a result is a folder; choose another output")
        self.path.mkdir(parents=True, exist_ok=True)
        if os.name != "posix":
            yield
            return
        import fcntl

        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            with suppress(OSError):  # some network file systems have no such locks
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    log.warning("Another run is writing %s; waiting for it to end.", self)
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            with suppress(OSError):
                self.path.rmdir()  # only if the run was refused and left it empty
            os.close(descriptor)


@cache
def _s3_store(address: str, endpoint: str | None) -> Any:
    try:
        from obstore.store import S3Store
    except ImportError:
        raise InputError(f"{address}: S3 needs the extra overground[s3]; install it") from None
    return S3Store.from_url(
        address, client_options={"allow_http": bool(endpoint and endpoint.startswith("http://"))}
    )


class Bucket(Location):
    """Credentials, region and endpoint come from the usual AWS_ variables of each process."""

    @property
    def _store(self) -> Any:
        return _s3_store(
            self.address, os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT")
        )

    @contextmanager
    def _reached(self) -> Iterator[Any]:
        store = self._store
        from obstore.exceptions import BaseError

        try:
            yield store
        except BaseError as error:
            cause = str(error).partition("\n")[0]
            raise OSError(f"{self}: {cause}; check the bucket and the AWS_ variables") from None

    def read(self, key: str) -> bytes | None:
        with self._reached() as store, suppress(FileNotFoundError):
            return bytes(store.get(key).bytes())
        return None

    def has(self, key: str) -> bool:
        with self._reached() as store, suppress(FileNotFoundError):
            return bool(store.head(key))
        return False

    def write(self, key: str, data: bytes) -> None:
        with self._reached() as store:
            store.put(key, data)

    def delete(self, key: str) -> None:
        with self._reached() as store, suppress(FileNotFoundError):
            store.delete(key)

    def keys(self, prefix: str = "") -> Iterator[str]:
        with self._reached() as store:
            for batch in store.list(prefix or None):
                yield from (entry["path"] for entry in batch)

    def zarr_store(self, *, read_only: bool = False) -> Any:
        from zarr.storage import ObjectStore

        return ObjectStore(self._store, read_only=read_only)


def locate(address: str | os.PathLike[str]) -> Location:
    text = os.fspath(address)
    if text.startswith("s3://"):
        return Bucket(text.rstrip("/"))
    if "://" in text:
        raise InputError(f"{text}: only folders and s3:// addresses are supported")
    return Folder(os.path.abspath(os.path.expanduser(text)))
