"""Content hashes, for caches and for the identities of stores."""

import hashlib

import numpy as np


def digest(*parts: object) -> str:
    """Return 32 hexadecimal digits that depend on the content of the parts, in order.

    An array counts by its shape and bytes, and anything else by its `repr`. So what goes into a
    store's identity must be made of arrays, text, plain numbers and tuples or lists of the last
    two: the `repr` of any other object may change with a rename.
    """
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            values = np.ascontiguousarray(part + 0.0)  # integers become floats, and −0 becomes 0
            hashed.update(repr(part.shape).encode() + values.tobytes())
        else:
            hashed.update(repr(part).encode())
    return hashed.hexdigest()[:32]
