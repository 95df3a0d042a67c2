"""The recordings that would most improve a learned antenna over a study's ranges."""

import numpy as np

from overground.antennas.learned.lessons import Lessons
from overground.antennas.learned.standards import CLEARANCE, plate
from overground.antennas.learned.trust import LOW_HOUSINGS, drawn, in_length
from overground_solver.common import LIGHT_SPEED
from overground_solver.coupling.learned.design import best_additions
from overground_solver.coupling.learned.features import FeatureGrid
from overground_solver.ground.layer import Layer
from overground_solver.ground.materials import Constant
from overground_solver.ground.model import Ground

FREQUENCIES = 4  # across the middle of the band, where an antenna is strongest
SURVEYED_GROUNDS = 48
KNOWN_GROUNDS = 16  # candidates from within the study's ranges
CLEARANCES = 5  # of the candidate plates and slabs
SUGGESTIONS = 3
WORTH_RECORDING = 0.9  # a recording must leave less than this fraction of the error
SLAB_PERMITTIVITY = 2.6  # about that of acrylic, polycarbonate and PVC
SLAB_WAVELENGTHS = 0.2  # its thickness, in air at the band's centre


def _slab(clearance: float, thickness: float) -> Ground:
    layer = Layer("slab", Constant(), finite=True)
    values = {f"slab_{name}": kind.default or 0.0 for name, kind in layer.properties.items()}
    values |= {"slab_eps_r": SLAB_PERMITTIVITY, "slab_thickness": thickness, CLEARANCE: clearance}
    return Ground((layer,), "pec", values, vertical=CLEARANCE)


def _described(ground: Ground, values: dict[str, float]) -> str:
    figures = [
        f"{name} {in_length(value) if ground.unit(name) == 'm' else f'{value:.2g}'}"
        for name, value in values.items()
    ]
    return f"a known ground, or a core, with about {', '.join(figures) or 'the values of [ground]'}"


def _given_grounds(lessons: Lessons) -> list[Ground]:
    grounds = [known.ground for known in lessons.standards]
    grounds += [core.ground for core in lessons.cored]
    if lessons.bounce:  # rocked by about a tenth of its height
        heights = lessons.bounce.rough_height * np.linspace(0.9, 1.1, CLEARANCES)
        grounds += [plate("", height, []).ground for height in heights.tolist()]
    return grounds


def suggested_standards(lessons: Lessons, ground: Ground) -> list[str]:
    """Return lines that say what else to record. Nothing is learned, so this takes a moment."""
    band, (lowest, highest) = lessons.frequencies, ground.height_span
    frequencies = np.quantile(band, np.linspace(0.15, 0.7, FREQUENCIES))
    centre, housing = float(frequencies.mean()), lessons.layout.housings[-1]
    given = _given_grounds(lessons)
    nearest = min(lowest, *(float(known.heights({})) for known in given))
    grid = FeatureGrid.for_housing(
        housing, frequencies, lessons.damping, nearest, highest + 3 * housing.width
    )

    thickness = SLAB_WAVELENGTHS * LIGHT_SPEED / centre
    candidates = {}
    for height in np.geomspace(max(lowest, 1e-3), max(highest, 1e-3), CLEARANCES).tolist():
        where = f"at a clearance of {in_length(height)}"
        candidates[f"a metal plate {where}"] = grid.factors(plate("", height, []).ground, {}, 1)
        slab = f"a plastic slab about {in_length(thickness)} thick on the plate, {where}"
        candidates[slab] = grid.factors(_slab(height, thickness), {}, 1)
    values, count = drawn(ground, centre, SURVEYED_GROUNDS + KNOWN_GROUNDS)
    factors = grid.factors(ground, values, count)
    for case in range(count)[-KNOWN_GROUNDS:]:
        figures = {name: float(column[case]) for name, column in values.items()}
        candidates[_described(ground, figures)] = factors[:, [case]]

    groups = (
        np.concatenate([grid.factors(known, {}, 1) for known in given], axis=1),
        np.concatenate(list(candidates.values()), axis=1),
        factors[:, :SURVEYED_GROUNDS],
    )
    has_free_space = lessons.s_free is not None
    lines, before = [], 1.0
    for index, remaining in best_additions(
        grid, housing, groups, SUGGESTIONS, has_free_space=has_free_space
    ):
        if remaining > WORTH_RECORDING * before:
            break
        lines.append(f"  {list(candidates)[index]} (the error would fall to {remaining:.0%})")
        before = remaining
    if lines:
        lines.insert(0, "These further standards would help most for the study's ranges, in order:")
    else:
        lines.append("No one further standard would lower the antenna's error by a tenth.")
    is_low = lowest < LOW_HOUSINGS * max(housing.size)
    if is_low and ground.layers and not any(known.layers for known in given):
        lines.append("All standards are metal and the antenna is low, so no station would be ok.")
    return lines
