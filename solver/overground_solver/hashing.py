"""Content hashes, for caches and for the identities of stores."""

import hashlib

import numpy as np


def digest(*parts: object) -> str:
    """A hash of arrays, and of anything whose repr tells its content."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(repr(part.shape).encode() + np.ascontiguousarray(part + 0.0).tobytes())
        else:
            hashed.update(repr(part).encode())
    return hashed.hexdigest()[:32]
