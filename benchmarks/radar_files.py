"""Reading a pulse radar's file: the peak memory must not grow with the number of traces."""

import resource
import struct
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from common import row, table

SAMPLES = 256
COUNTS = (100_000, 1_000_000)
WRITTEN_AT_ONCE = 10_000
MAX_GROWTH = 1.15


def write_dzt(path, count):
    header = bytearray(1024)
    struct.pack_into("<4H", header, 0, 0x00FF, 1024, SAMPLES, 16)
    struct.pack_into("<f", header, 14, 20)  # traces in a metre
    struct.pack_into("<f", header, 26, 12)  # ns
    struct.pack_into("<H", header, 52, 1)  # channels
    periods = (np.arange(SAMPLES) - 30) / 10
    ricker = (1 - 2 * (np.pi * periods) ** 2) * np.exp(-((np.pi * periods) ** 2))
    noise = np.random.default_rng(0).normal(0, 10, (WRITTEN_AT_ONCE, SAMPLES))
    block = (2**15 + 6000 * ricker + 3000 * np.roll(ricker, 80) + noise).astype("<u2").tobytes()
    with path.open("wb") as file:
        file.write(header)
        for _ in range(count // WRITTEN_AT_ONCE):
            file.write(block)


def mean_trace(path):
    import overground

    overground.read_radar(path)["amplitude"].mean("station").compute(scheduler="synchronous")


def spectra(path):
    from overground.study.loading import load_study
    from overground.surveys.opening import open_survey

    study = load_study({"antenna": {"kind": "hertzian"}, "data": {"files": str(path)}})
    survey = open_survey(study, study.tables.data)
    for start in range(0, survey.count, 1000):
        survey.read(np.arange(start, start + 1000))


def measured(work, path):
    """Return the processor time in s and the peak memory in MB of this process."""
    work(path)
    return time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def main(folder):
    paths = [folder / f"{count}.DZT" for count in COUNTS]
    for path, count in zip(paths, COUNTS, strict=True):
        write_dzt(path, count)
    table("Radar files", "Work", *(f"{count:,} traces" for count in COUNTS), "Memory", "Flat")
    for title, work in (("`read_radar`, mean trace", mean_trace), ("Traces to spectra", spectra)):
        costs = []
        for path in paths:
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                costs.append(fresh.submit(measured, work, path).result())
        growth = costs[1][1] / costs[0][1]
        cells = (f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in costs)
        row(title, *cells, f"× {growth:.2f}", "yes" if growth < MAX_GROWTH else "**NO**")
    for path in paths:
        path.unlink()
