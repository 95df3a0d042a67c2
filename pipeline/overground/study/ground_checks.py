"""What can be judged of a ground only once the band and the antenna are known."""

import numpy as np

from overground.messages import about, in_hertz, warn
from overground_solver import InputError
from overground_solver.common import LIGHT_SPEED, Real, wavenumber
from overground_solver.ground.model import Ground
from overground_solver.ground.roughness import (
    MIN_DISTANCE_IN_ROUGHNESSES,
    RoughInterface,
    attenuations,
)
from overground_solver.ground.slicing import with_slices
from overground_solver.ground.stack import vertical_wavenumber

DRAWS = 128  # grounds that stand for the ranges

# Past this k·s, much of the power is scattered, and a radar does not see the coherent field alone.
GENTLE_ROUGHNESS = 0.5
# A layer thinner than this many rms heights of its top or bottom is pierced by them.
THICKNESS_IN_ROUGHNESSES = 2
# The roughness formula's factors are at most about 1 where it holds. This is the logarithm past
# which its result is no longer an approximation to anything.
MAX_LOG_FACTOR = 3

# No radar sounds a layer both this thick and of so many wavelengths, unless it is ice or snow.
DOUBTFUL_THICKNESS = 5.0  # m
DOUBTFUL_WAVELENGTHS = 50
ICE_PERMITTIVITY = 3.3
OPAQUE_NEPERS = 23  # 200 dB, there and back
# Drones may not fly higher, and at so many wavelengths the echo is below −70 dB.
DOUBTFUL_HEIGHT = 120.0  # m
DOUBTFUL_HEIGHT_WAVELENGTHS = 300


def fit_ground(ground: Ground, frequencies: Real, depth: float, tolerance: float) -> Ground:
    """Check a ground, and return it with its graded layers sliced to the tolerance.

    `depth` is how far the antenna reaches below its origin, in m. It must clear the ground.
    """
    lowest, highest = float(frequencies.min()), float(frequencies.max())
    clearance = ground.height_span[0] - depth
    check_materials(ground, frequencies)
    _check_units(ground, lowest)
    for interface in ground.roughness_growth().interfaces:
        with about(interface.parameter):
            _check_distance(interface, clearance)
            _check_gentle(ground, interface, highest)
            _check_pierced(ground, interface)
    return with_slices(ground, sorted({lowest, highest}), clearance, tolerance)


def check_materials(ground: Ground, frequencies: Real) -> None:
    """Refuse gain, and warn where a model is used beyond what it was fitted to."""
    lowest, highest = float(frequencies.min()), float(frequencies.max())
    with about("ground"):
        for frequency in {lowest, highest}:
            ground.check_passive(frequency)
    for layer in ground.layers:
        low, high = layer.material.band
        if lowest < low * (1 - 1e-9) or highest > high * (1 + 1e-9):
            warn(
                f"layer {layer.name}: its material model holds from {in_hertz(low)} to "
                f"{in_hertz(high)}; the band goes beyond"
            )
        for key, kind in layer.properties.items():
            low, high = kind.fitted
            least, greatest = ground.span(f"{layer.name}_{key}")
            if least < low or greatest > high:
                warn(f"{layer.name}_{key}: the material model holds from {low:g} to {high:g} only")


def _unit_advice(length: float) -> str:
    return (
        f'a bare number is in metres, so write "{length:g} mm" or "{length:g} cm" if that is meant'
    )


def _check_units(ground: Ground, frequency: float) -> None:
    """Warn of a length that makes sense only in a smaller unit. `frequency` is the lowest."""
    wavelength = LIGHT_SPEED / frequency
    height = ground.span(ground.vertical)[1]
    if height > max(DOUBTFUL_HEIGHT, DOUBTFUL_HEIGHT_WAVELENGTHS * wavelength):
        warn(f"{ground.vertical}: {height:g} m is very high for this band; {_unit_advice(height)}")
    values = ground.fixed | ground.draw_values(frequency, DRAWS, seed=0)
    for layer in ground.layers:
        thickness = ground.span(f"{layer.name}_thickness")[1] if layer.finite else 0
        if thickness < DOUBTFUL_THICKNESS:
            continue
        eps = np.asarray(layer.sliced(frequency, layer.select(values)).permittivity, complex)
        least_loss = 2 * wavenumber(frequency) * thickness * abs(np.sqrt(eps).imag).min()
        icy = eps.real.max() <= ICE_PERMITTIVITY
        if least_loss > OPAQUE_NEPERS:
            fault = "lets no echo through"
        elif thickness > DOUBTFUL_WAVELENGTHS * wavelength and not icy:
            fault = "is very thick for this band"
        else:
            continue
        warn(f"{layer.name}_thickness: {thickness:g} m {fault}; {_unit_advice(thickness)}")


def _check_distance(interface: RoughInterface, clearance: float) -> None:
    distance = clearance + interface.depth
    limit = distance / MIN_DISTANCE_IN_ROUGHNESSES
    if interface.roughness > limit * (1 + 1e-9):
        advice = "lower it, raise the antenna, or split the study by height"
        if interface.roughness > distance:
            advice = _unit_advice(interface.roughness)
        raise InputError(
            f"a roughness of {interface.roughness:g} m is over the limit of {limit:.3g} m, a sixth "
            f"of the least distance from the antenna to this interface; {advice}"
        )


def _check_gentle(ground: Ground, interface: RoughInterface, frequency: float) -> None:
    """Judge the theory at normal incidence. `frequency` is the highest."""
    k = wavenumber(frequency)
    media = ground.draw(frequency, DRAWS, seed=0)[0].media()
    (variable,) = ground.move(frequency, {}, interface.parameter).variables
    above, below = variable.layer, variable.layer + 1
    indices = vertical_wavenumber(media.permittivity, media.permeability, np.ones(1, complex))

    if below < len(indices) - 1:
        logs = attenuations(
            complex(k, -ground.damping / LIGHT_SPEED),
            indices[above],
            indices[below],
            np.asarray(interface.roughness),
            media.thickness[below],
        )
        if max(logs.through.real.max(), logs.inside.real.max()) > MAX_LOG_FACTOR:
            raise InputError(
                "the theory of roughness fails on so thin a layer of so good a conductor; "
                'make it the last layer, or use material = "pec"'
            )
    phase = k * indices[above].real.max() * interface.roughness
    if phase > GENTLE_ROUGHNESS:
        warn(
            f"{interface.parameter}: k·s reaches {phase:.2g} in the medium above at "
            f"{in_hertz(frequency)}, and the theory of gentle roughness holds to about "
            f"{GENTLE_ROUGHNESS}; lower the roughness or the top frequency"
        )


def _check_pierced(ground: Ground, interface: RoughInterface) -> None:
    index = ground.roughnesses[interface.parameter]
    for layer in ground.layers[max(index - 1, 0) : index + 1]:
        if not layer.finite:
            continue
        thinnest = ground.span(f"{layer.name}_thickness")[0]
        if thinnest < THICKNESS_IN_ROUGHNESSES * interface.roughness:
            warn(
                f"{interface.parameter}: a roughness of {interface.roughness:g} m would pierce "
                f"{layer.name}, which is as thin as {thinnest:g} m, so the theory does not hold "
                "there; lower the roughness or thicken the layer"
            )
