"""Calling meshio on a tidied copy of a file, so that its failures become messages."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import meshio

from overground_solver import InputError


def read_copy(read: Callable[[str], meshio.Mesh], content: bytes) -> meshio.Mesh:
    """Return what one of meshio's readers makes of these bytes. It reads only from a disk."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        copy = Path(folder, "mesh")
        copy.write_bytes(content)
        try:
            return read(str(copy))
        except (Exception, SystemExit) as error:  # meshio raises whatever the damage leads to
            raise InputError(
                f"not a valid mesh ({type(error).__name__}: {error}); export it again"
            ) from None
