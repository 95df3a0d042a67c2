"""Sizes that are plainly in the wrong unit, judged by the wavelength at the top of the band."""

from overground.messages import in_hertz, warn
from overground_solver import InputError
from overground_solver.common import LIGHT_SPEED, Real

# In wavelengths. A usual antenna is near one, so millimetres taken for metres give hundreds.
REFUSED_SIZE = 100
DOUBTFUL_SIZE = 15  # just more than spherical waves can serve
TINY_SIZE = 1 / 200


def _finding(subject: str, size: float, frequencies: Real) -> tuple[float, str]:
    """Return a size in wavelengths, and a sentence that says so."""
    top = float(frequencies.max())
    wavelengths = size * top / LIGHT_SPEED
    return wavelengths, f"{subject} {size:g} m, or {wavelengths:.3g} wavelengths at {in_hertz(top)}"


def check_length(key: str, size: float, frequencies: Real, *, refuse: bool = True) -> None:
    """Complain of a key of [antenna] whose value (m) looks like a number of millimetres."""
    wavelengths, finding = _finding(f"antenna.{key} is", size, frequencies)
    advice = f'a bare number is in metres, so give the unit, as in "{size:g} mm"'
    if refuse and wavelengths > REFUSED_SIZE:
        raise InputError(f"{finding}; {advice}")
    if wavelengths > DOUBTFUL_SIZE:
        warn(f"{finding}; {advice}")


def check_not_tiny(extent: float, frequencies: Real) -> None:
    """Warn of a generated antenna whose greatest size (m) looks a thousand times too small."""
    wavelengths, finding = _finding("the antenna spans only", extent, frequencies)
    if wavelengths < TINY_SIZE:
        warn(f"{finding}; check the units of its sizes and of the band")


def check_mesh_unit(unit: str, extent: float, frequencies: Real) -> None:
    """Complain of a mesh whose greatest size (m) suggests that its file has another unit."""
    subject = f'with antenna.unit = "{unit}" the mesh spans'
    wavelengths, finding = _finding(subject, float(f"{extent:.4g}"), frequencies)
    complaint = f"{finding}; set unit to the one that the mesh was drawn in"
    if wavelengths > REFUSED_SIZE:
        raise InputError(complaint)
    if not TINY_SIZE <= wavelengths <= DOUBTFUL_SIZE:
        warn(complaint)
