"""Files of bare integer traces with a text header, which MALÅ and ImpulseRadar write alike."""

from pathlib import Path

from overground.formats.radar.base import RadarFile, checked_interval, checked_samples
from overground.formats.radar.companions import TextHeader
from overground.formats.radar.records import Field, Records, signed_range
from overground.messages import warn
from overground_solver import InputError

WINDOW_TOLERANCE = 0.005  # headers round the window, and some count one sample less


def _interval(path: Path, header: TextHeader, samples: int) -> float:
    """Return the time between samples in s, which the header gives in two ways."""
    rate = header.optional("FREQUENCY")  # of sampling, in MHz
    if not rate:
        return header.number("TIMEWINDOW") * 1e-9 / samples
    interval = checked_interval(1e-6 / rate)
    if window := header.optional("TIMEWINDOW"):
        from_window = window * 1e-9 / samples
        if abs(from_window / interval - 1) > WINDOW_TOLERANCE + 1 / samples:
            warn(
                f"{path}: {header.name} contradicts itself. FREQUENCY gives "
                f"{interval * 1e12:.5g} ps between samples, which is used, but TIMEWINDOW and "
                f"SAMPLES give {from_window * 1e12:.5g} ps. Set data.interval to decide"
            )
    return interval


def _check_samples(path: Path, header: TextHeader, samples: int, sample_bytes: int) -> None:
    """Refuse SAMPLES if the file's size and the time window agree on another number."""
    traces = header.optional("LAST TRACE")
    if not traces:
        return
    from_size = path.stat().st_size / sample_bytes / traces
    from_window = (header.optional("TIMEWINDOW") or 0) * (header.optional("FREQUENCY") or 0) / 1000
    if from_size.is_integer() and abs(from_size - from_window) < 0.5 < abs(from_size - samples) - 1:
        raise InputError(
            f"{header.name} gives {samples} SAMPLES, but the file's size and TIMEWINDOW both give "
            f"{from_size:.0f}; correct the header"
        )


def read_bare(
    path: Path, format: str, header: TextHeader, bits: int, interval: float | None
) -> RadarFile:
    """Describe the traces, without their positions."""
    samples = checked_samples(header.number("SAMPLES"))
    _check_samples(path, header, samples, bits // 8)
    interval = checked_interval(interval or _interval(path, header, samples))
    records = Records(path, 0, samples * bits // 8)
    return RadarFile(
        path,
        format,
        records.count(header.optional("LAST TRACE")),
        samples,
        interval,
        Field(records, 0, f"<i{bits // 8}", samples),
        full_scale=signed_range(bits),
        header={"bits": bits},
    )
