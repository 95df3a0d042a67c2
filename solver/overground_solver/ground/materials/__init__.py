"""Permittivity models, ε = ε′ − jε″. A new one is a `Material` and a line in `MATERIALS`."""

from overground_solver.ground.materials.base import TINY, Material, Property, Values
from overground_solver.ground.materials.general import (
    ColeCole,
    Constant,
    Debye,
    Jonscher,
    PowerLaw,
    Table,
)
from overground_solver.ground.materials.soils import CrimAsphalt, CrimSoil, Mironov, Peplinski, Topp
from overground_solver.ground.materials.water import Ice, KleinSwift, SeaIce, Snow

__all__ = ["MATERIALS", "TINY", "Constant", "Material", "Property", "Snow", "Table", "Values"]

MATERIALS: dict[str, Material] = {
    "debye": Debye(),
    "cole_cole": ColeCole(),
    "jonscher": Jonscher(),
    "topp": Topp(),
    "crim": CrimSoil(),
    "crim_asphalt": CrimAsphalt(),
    "mironov": Mironov(),
    "klein_swift": KleinSwift(),
    "peplinski": Peplinski(),
    "snow": Snow(),
    "ice": Ice(),
    "sea_ice": SeaIce(),
    "itu_concrete": PowerLaw("PowerLaw #747a5d62", (5.24, 0, 0.0462, 0.7822), (1e9, 100e9)),
    "itu_asphalt": PowerLaw("PowerLaw #b310539b", (4.83, 0, 0.0108, 1.3969), (1e9, 40e9)),
    "itu_brick": PowerLaw("PowerLaw #c84455e0", (3.91, 0, 0.0238, 0.16), (1e9, 40e9)),
    "itu_wood": PowerLaw("PowerLaw #08aabc49", (1.99, 0, 0.0047, 1.0718), (1e6, 100e9)),
    "itu_very_dry_ground": PowerLaw("PowerLaw #58262793", (3, 0, 0.00015, 2.52), (1e9, 10e9)),
    "itu_medium_dry_ground": PowerLaw("PowerLaw #214c0d0e", (15, -0.1, 0.035, 1.63), (1e9, 10e9)),
    "itu_wet_ground": PowerLaw("PowerLaw #a83c85f1", (30, -0.4, 0.15, 1.30), (1e9, 10e9)),
}
