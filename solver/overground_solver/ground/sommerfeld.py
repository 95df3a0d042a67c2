"""The reflected Green's function in space, as four tabulated potentials.

With ζ the sum of the two points' heights above the ground, and both integrals over the metal,

    Z·4π/(jkZ₀) = ⟨g₀ J_t·J′_t + g₁ J_z J′_z + g₂ (∇·J)(∇·J′) + g₃ (J_z ∇·J′ + J′_z ∇·J)⟩,

where each g is a Sommerfeld integral ∫ (...) J₀(k_ρ ρ) exp(−j k_z ζ) k_ρ/(j k_z) dk_ρ. This is
equation (20) of docs/method.md. The contour runs just above the real k_ρ axis. It shares nothing
with the path of the fast routes, so each checks the other.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import jv

from overground_solver.common import Complex, Real
from overground_solver.ground.stack import Stack, damping_over

PANEL = 10  # Gauss nodes in each panel of the contour
MAX_BESSEL_GROWTH = 2  # J₀ grows as exp(lift·width) off the axis, and cancels as much
END_DECAY = 22  # the contour ends where the nearest image has decayed to exp(−22), or 3e-10
SURVIVING_DECAY = 25  # a wave that has decayed by less than exp(−25) must be followed in phase
PANEL_IN_LIFTS = 1.5  # poles and branch points lie one lift below a panel
PANEL_PHASE = 6  # radians of the furthest image that one panel integrates to rounding
FIRST_LEG_HALVINGS = 8  # deep interfaces echo only near k_ρ = 0
LAST_POLE = 20  # k_ρ/k beyond the poles of any ground, with ε up to 400

# Table points within the nearest image's distance, and within a wavelength.
POINTS_PER_DISTANCE = 24
POINTS_PER_WAVELENGTH = 60


def contour(k: float, width: float, nearest: float, furthest: float) -> tuple[Complex, Complex]:
    """Return k_ρ and its weights, for ρ up to `width` and ζ from `nearest` to `furthest`, in m."""
    lift = min(k / 3, MAX_BESSEL_GROWTH / width) if width else k / 3
    corner = (1 + 1j) * lift
    vertices = [0, *(corner * 0.5 ** np.arange(FIRST_LEG_HALVINGS, -1, -1))]
    end = np.hypot(k, END_DECAY / nearest)
    while (radial := vertices[-1].real) < end:
        step = PANEL_IN_LIFTS * lift
        # A lifted wave decays as exp(−ζ·lift·k_ρ/k). If it reaches the furthest ζ, it oscillates.
        if radial < k + lift and radial * lift * furthest < SURVIVING_DECAY * k:
            step = min(step, PANEL_PHASE / furthest)
        if radial >= LAST_POLE * k and not width:  # nothing oscillates any more
            step = radial / 4
        vertices.append(vertices[-1] + step)
    nodes, weights = leggauss(PANEL)
    starts = np.array(vertices)[:-1, None]
    halves = np.diff(vertices)[:, None] / 2
    return (starts + halves * (nodes + 1)).ravel(), (halves * weights).ravel().astype(complex)


@dataclass(frozen=True)
class Axis:
    """Table positions evenly spaced in √(x + shift), which crowd where the image is close."""

    shift: float
    origin: float
    step: float
    count: int

    @classmethod
    def covering(cls, low: float, high: float, nearest: float, wavelength: float) -> "Axis":
        """Return an axis from low to high, with room for a cubic's stencil beyond each end."""
        shift = nearest - low
        first, last = np.sqrt(nearest), np.sqrt(high + shift)
        # A step in u = √(x + shift) is one of 2u times as much in x.
        near_step = nearest / POINTS_PER_DISTANCE / first / 2
        far_step = wavelength / POINTS_PER_WAVELENGTH / last / 2
        step = min(near_step, far_step)
        return cls(shift, first - 2 * step, step, int((last - first) / step) + 7)

    @property
    def positions(self) -> Real:
        return np.asarray((self.origin + self.step * np.arange(self.count)) ** 2 - self.shift)


@dataclass(frozen=True, eq=False)
class Potentials:
    lateral: Axis
    vertical: Axis
    values: Complex  # [ρ, ζ, potential]


def potentials(
    k: float, stack: Stack, height: float, width: float, nearest: float, furthest: float
) -> Potentials:
    """Return the tables for one ground, under an antenna whose origin is at `height`."""
    wavelength = 2 * np.pi / k
    lateral = Axis.covering(0, width, nearest, wavelength)
    vertical = Axis.covering(nearest, furthest, nearest, wavelength)
    radial, weights = contour(k, width, nearest, furthest)
    sine_squared = (radial / k) ** 2
    c = np.sqrt(1 - sine_squared)
    te, tm = stack.reflection(k, c)[..., 0] * damping_over(height, c, stack.damping)

    horizontal = te
    upright = (c**2 * te + tm) / sine_squared
    charge = -(te + c**2 * tm) / radial**2
    mixed = 1j * c * (te + tm) / (k * sine_squared)
    spectra = np.stack([horizontal, upright, charge, mixed], axis=1)
    spectra *= (weights * radial / (1j * k * c))[:, None]

    travel = np.exp(-1j * k * np.outer(c, vertical.positions))
    columns = travel[:, :, None] * spectra[:, None]
    bessel = jv(0, np.outer(abs(lateral.positions), radial))
    values = bessel @ columns.reshape(len(c), -1)
    return Potentials(lateral, vertical, values.reshape(lateral.count, vertical.count, 4))
