"""What a Dask task and a chunk's write cost, which bounds how many workers one run can feed."""

import time

import numpy as np
from common import best_time, lu, row, table

from overground.execution.runner import Runner
from overground.storage.layout import Variable
from overground.storage.location import locate
from overground.storage.store import Store


def main(folder):
    table("Tasks and chunks", "Cost", "Time", "In LUs")
    with Runner(workers=1) as runner:
        runner.map(max, 0, range(50), ("", ""), 0)
        start = time.process_time()  # the local scheduler runs in this process, beside the client
        runner.map(max, 0, range(1000), ("", ""), 0)
        task = (time.process_time() - start) / 1000
    store, values = Store(locate(folder / "chunks.zarr")), np.ones(500_000, complex)
    store.create("s", Variable(("case",), "complex128"), (20 * len(values),), values.shape)
    regions = iter({"case": slice(n * len(values), (n + 1) * len(values))} for n in range(20))
    write = best_time(lambda: store.write("s", next(regions), values), 20)
    check = best_time(lambda: store.has_chunk("s", {}))
    for name, seconds in (
        ("One task, in the client and scheduler", task),
        ("Writing 8 MB, locally", write),
        ("Checking it on resuming", check),
    ):
        row(name, f"{1e3 * seconds:.1f} ms", f"{seconds / lu():.2f}")
