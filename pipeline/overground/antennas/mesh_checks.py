"""Whether a mesh suits its band and its clearance."""

from overground.messages import in_hertz, warn
from overground_solver import InputError
from overground_solver.antenna.surface import SurfaceAntenna
from overground_solver.common import LIGHT_SPEED, Real

MAX_UNKNOWNS = 150_000  # the matrices of four parities then take 90 GB

# The longest edge, in wavelengths at the top frequency.
REFUSED_EDGE = 1 / 3
COARSE_EDGE = 1 / 4.2  # just above the diagonal of the largest default cell
ADVISED_EDGE = 1 / 6

LEAST_RADIUS = 2e-4  # wavelengths; below it the electric-field equation loses its digits

# A triangle's longest side, in units of its own height above the ground.
COARSE_SIDE = 4
ADVISED_SIDE = 3


def check_unknowns(count: float, advice: str) -> None:
    if count > MAX_UNKNOWNS:
        raise InputError(
            f"the mesh has about {count:,.0f} unknowns, and the limit is {MAX_UNKNOWNS:,}; {advice}"
        )


def check_mesh(antenna: SurfaceAntenna, frequencies: Real, clearance: float, advice: str) -> None:
    """Refuse a mesh that cannot serve the band (Hz), and warn of one that serves it badly."""
    _check_against_wavelength(antenna, frequencies, advice)
    mesh = antenna.mesh
    longest_sides = mesh.side_lengths.max(axis=1)
    above_ground = mesh.corners[..., 2].min(axis=1) + antenna.depth + clearance
    if clearance > 0 and (longest_sides > COARSE_SIDE * above_ground).any():
        warn(
            f"the mesh is too coarse for a clearance of {clearance:.3g} m; "
            f"{advice} for edges under {ADVISED_SIDE * clearance:.3g} m near the ground"
        )


def _check_against_wavelength(antenna: SurfaceAntenna, frequencies: Real, advice: str) -> None:
    bottom, top = float(frequencies.min()), float(frequencies.max())
    longest, wavelength = antenna.mesh.edge_lengths.max(), LIGHT_SPEED / top
    finding = (
        f"its longest edge, {longest:.3g} m, is {longest / wavelength:.2g} wavelengths at "
        f"{in_hertz(top)}; {advice} for edges under {ADVISED_EDGE * wavelength:.3g} m"
    )
    if longest > REFUSED_EDGE * wavelength:
        raise InputError(f"antenna: the mesh is too coarse for the band: {finding}")
    if longest > COARSE_EDGE * wavelength:
        warn(f"the mesh is coarse for the band: {finding}")
    if antenna.radius < LEAST_RADIUS * LIGHT_SPEED / bottom:
        raise InputError(
            f"antenna: it is only {2 * antenna.radius:.3g} m across, "
            f"too small to solve at {in_hertz(bottom)}; check the units"
        )
