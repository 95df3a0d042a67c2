"""Print every benchmark as Markdown, or only those named: speed, peers, near_ground, inversion, tasks."""

import importlib
import os
import sys
import tempfile
from pathlib import Path

if __name__ == "__main__":
    os.environ.update(
        dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    )
    with tempfile.TemporaryDirectory() as folder:
        os.environ["OVERGROUND_CACHE"] = f"{folder}/cache"
        print(
            f"One LU (646 × 646, complex, one thread): {1e3 * importlib.import_module('common').lu():.1f} ms"
        )
        for name in sys.argv[1:] or ("speed", "peers", "near_ground", "inversion", "tasks"):
            importlib.import_module(name).main(Path(folder))
