"""One writer at a time, on any disk and in S3.

A run names itself in a small record inside the store, and renews it every few seconds. Another
run waits until the record is gone or abandoned. Every write first looks at the record, so a run
that was wrongly given up for dead stops, and so do workers that outlive their run.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Self

import psutil

from overground.messages import log
from overground.storage.location import Location
from overground_solver import InputError

PRIVATE_FOLDER = ".overground"  # what a store holds besides its results
OWNER_KEY = f"{PRIVATE_FOLDER}/owner"

RENEWAL_SECONDS = 5.0
ABANDONED_SECONDS = 30.0  # six renewals missed; measured by the waiting run's own clock
POLL_SECONDS = 0.25

_threads: dict[str, int] = {}  # the thread behind each token that this process holds


@dataclass(frozen=True)
class Owner:
    token: str  # different for every run
    address: str  # tells a store from a copy of it
    host: str
    pid: int
    started: float  # of the process, in s since 1970; tells it from a later one with the same pid

    @classmethod
    def new(cls, location: Location) -> Self:
        started = psutil.Process().create_time()
        return cls(uuid.uuid4().hex, location.address, socket.gethostname(), os.getpid(), started)

    @classmethod
    def parse(cls, record: bytes | None) -> Self | None:
        """Return who wrote the record, or None if it is absent or was cut short."""
        try:
            return cls(**json.loads(record or b"")["owner"])
        except (ValueError, TypeError, KeyError):
            return None

    def record(self) -> bytes:
        return json.dumps({"owner": vars(self), "renewed": time.time()}).encode()

    def is_running(self, location: Location) -> bool | None:
        """Return whether this run still holds the store, or None if only time can tell."""
        if self.host != socket.gethostname():
            return None
        try:
            process = psutil.Process(self.pid)
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            if process.create_time() != self.started:
                return None
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return None
        if self.pid == os.getpid() and self.token not in _threads:
            return False
        return True if self.address == location.address else None


def check_owner(location: Location, token: str) -> None:
    """Raise unless the run with this token still owns the store."""
    owner = Owner.parse(location.read(OWNER_KEY))
    if owner and owner.token == token:
        return
    if owner or location.has("zarr.json"):
        raise InputError(
            f"another run has taken over {location}, so this one stops; "
            "give each run its own output"
        )
    raise InputError(
        f"{location} has been removed, or a worker cannot see it; "
        "put it on a shared disk or in s3://"
    )


def _acquire(location: Location, claimant: Owner) -> None:
    """Wait until the store has no living owner, and put the claimant's record there."""
    last_record, unchanged_since, announced = None, time.monotonic(), False
    while True:
        record = location.read(OWNER_KEY)
        if record != last_record:
            last_record, unchanged_since = record, time.monotonic()
        owner = Owner.parse(record)
        running = owner.is_running(location) if owner else False
        if running is None:
            running = time.monotonic() - unchanged_since < ABANDONED_SECONDS
        if not running and location.replace_if(OWNER_KEY, record, claimant.record()):
            return
        if owner and running and not announced:
            is_this_thread = _threads.get(owner.token) == threading.get_ident()
            if is_this_thread and owner.address == location.address:
                raise InputError(f"this program is already writing {location}; let that job end")
            log.warning(
                "Another run is writing %s (process %d on %s); waiting for it to end.",
                location,
                owner.pid,
                owner.host,
            )
            announced = True
        time.sleep(POLL_SECONDS)


def _renew(location: Location, owner: Owner, released: threading.Event) -> None:
    while not released.wait(RENEWAL_SECONDS):
        with suppress(OSError):  # a full disk or a lost connection is reported by the run's writes
            record = location.read(OWNER_KEY)
            if Owner.parse(record) != owner:
                return
            location.replace_if(OWNER_KEY, record, owner.record())


def _release(location: Location, owner: Owner) -> None:
    if Owner.parse(location.read(OWNER_KEY)) == owner:
        location.delete(f"{OWNER_KEY}.lock")
        location.delete(OWNER_KEY)


@contextmanager
def owning(location: Location) -> Iterator[str]:
    """Wait to be the only writer of a store, and yield the token that its writes must show."""
    owner, released = Owner.new(location), threading.Event()
    renewal = threading.Thread(target=_renew, args=(location, owner, released), daemon=True)
    _threads[owner.token] = threading.get_ident()
    try:
        _acquire(location, owner)
        renewal.start()
        yield owner.token
    finally:
        released.set()
        if renewal.is_alive():
            renewal.join()
        with suppress(OSError):
            _release(location, owner)
            # A run that was refused leaves nothing behind.
            location.prune(PRIVATE_FOLDER)
            if not location.folders():
                location.prune("")
        del _threads[owner.token]
