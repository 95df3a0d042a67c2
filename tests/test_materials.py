"""Each material against a check value and against the contract that all of them keep."""

import numpy as np
import pytest

import overground
from overground_solver.common import VACUUM_PERMITTIVITY
from overground_solver.ground.layer import Layer
from overground_solver.ground.materials import MATERIALS, Constant, Table
from overground_solver.ground.materials.water import brine
from support import solved

WOOD_LOSS = 0.049528 / (2 * np.pi * 9e9 * VACUUM_PERMITTIVITY)
# Model: values, frequency, and the permittivity that its published formula gives, to its printed
# digits. Those of ice and sea ice are from smrt 1.7.
CHECKS = {
    "constant": ({"eps_r": 4, "sigma": 0.01}, 1e9, 4 - 0.17975j, 1e-5),
    "debye": ({"eps_static": 80.1, "eps_inf": 4.9, "tau": 9.23e-12}, 1e9, 79.8479 - 4.3465j, 1e-4),
    "cole_cole": (
        {"eps_static": 9, "eps_inf": 5, "tau": 1e-9 / (2 * np.pi), "exponent": 0.5},
        1e9,
        7 - 2j * np.tan(np.pi / 8),
        1e-9,
    ),
    "jonscher": ({"eps_inf": 5, "chi": 2, "exponent": 0.5}, 4e8, 6 - 1j, 1e-9),
    "topp": ({"moisture": 0.1883}, 1e9, 10, 1e-9),
    "crim": ({"moisture": 0.3, "porosity": 1 - 1.3 / 2.65, "eps_solid": 4}, 1e9, 15.007, 1e-3),
    "crim_asphalt": (
        {"air_voids": 0.1, "binder": 0.1, "eps_aggregate": 9, "eps_binder": 4},
        1e9,
        2.7**2,
        1e-9,
    ),
    "mironov": ({"clay": 0.2, "moisture": 0.25}, 1.4e9, 12.9653 - 1.5317j, 1e-4),
    "klein_swift": ({"salinity": 35}, 1.4e9, 72.044 - 66.85j, 5e-3),
    "peplinski": ({"sand": 0.3, "clay": 0.2, "moisture": 0.2}, 1e9, 11.50 - 1.24j, 7e-3),
    "snow": ({"density": 300, "wetness": 0.05}, 1e9, 2.1759 - 0.06317j, 1e-4),
    "ice": ({"temperature": -10}, 1e9, 3.1793 - 0.0003425j, 1e-7),
    "sea_ice": ({"temperature": -10, "salinity": 5}, 1e9, 3.45317 - 0.019741j, 1e-5),
    "itu_wood": ({}, 9e9, 1.99 - 1j * WOOD_LOSS, 1e-5),
}
EVERY_MATERIAL = MATERIALS | {
    "constant": Constant(),
    "table": Table(np.array([5e7, 2e10]), np.array([9 - 2j, 7 - 1j])),
}


def values_of(name):
    defaults = {key: kind.default for key, kind in EVERY_MATERIAL[name].properties.items()}
    return defaults | (CHECKS[name][0] if name in CHECKS else {})


@pytest.mark.parametrize("name", CHECKS)
def test_check_value(name):
    _, frequency, expected, digits = CHECKS[name]
    assert abs(EVERY_MATERIAL[name].permittivity(frequency, values_of(name)) - expected) < digits


def test_brine_agrees_with_smrt():
    assert brine(1e9, -10) == pytest.approx(53.905 - 131.16j, abs=6e-3)


@pytest.mark.parametrize("frequency", [1e8, 1e9, 1e10])
@pytest.mark.parametrize("name", EVERY_MATERIAL)
def test_the_contract_of_a_material(name, frequency):
    material = EVERY_MATERIAL[name]
    arrays = {
        key: value * np.linspace(0.9, 1.1, 5) if value else np.linspace(0.01, 0.02, 5)
        for key, value in values_of(name).items()
    }
    eps = np.broadcast_to(material.permittivity(frequency, arrays), 5)

    # It is passive, and has no conflict near ordinary values.
    assert (eps.real > 1).all() and (eps.imag <= 0).all()
    assert not any(np.any(conflict.occurs) for conflict in material.conflicts(arrays))

    # Arrays give what numbers give.
    cases = [{key: float(array[case]) for key, array in arrays.items()} for case in range(5)]
    np.testing.assert_allclose(eps, [material.permittivity(frequency, case) for case in cases])

    # Its slopes are those of its values.
    for key, array in arrays.items():
        above, below = (
            material.permittivity(frequency, arrays | {key: array * factor})
            for factor in (1.0001, 0.9999)
        )
        slope = material.slope(frequency, arrays, key)
        np.testing.assert_allclose(slope * array, (above - below) / 2e-4, rtol=1e-5, atol=1e-8)

    # It is analytic in frequency, as damping needs: the Cauchy–Riemann equations hold.
    step = 1e-4 * frequency
    along, across = (
        material.permittivity(frequency + d, arrays) - material.permittivity(frequency - d, arrays)
        for d in (step, 1j * step)
    )
    np.testing.assert_allclose(across, 1j * along, rtol=1e-6, atol=1e-12)

    # Every property can be graded, and equal ends give the uniform layer.
    layer = Layer("soil", material, finite=True, graded=(*arrays, "mu_r"), slices=7)
    ends = arrays | {"mu_r": 1.0}
    values = ends | {f"{key}_bottom": value for key, value in ends.items()} | {"thickness": 0.1}
    slices = layer.sliced(frequency, values)
    np.testing.assert_allclose(slices.permittivity - eps, 0, atol=1e-12 * abs(eps).max())
    assert slices.thickness.sum() == pytest.approx(0.1)


def test_no_two_materials_share_a_key():
    assert len({material.key for material in EVERY_MATERIAL.values()}) == len(EVERY_MATERIAL)


def test_a_dry_soil_has_a_finite_value_and_slope():
    soil, dry = MATERIALS["peplinski"], values_of("peplinski") | {"moisture": 0.0}
    assert np.isfinite([soil.permittivity(1e9, dry), soil.slope(1e9, dry, "moisture")]).all()


def test_use_outside_a_models_range_warns():
    with pytest.warns(overground.AccuracyWarning, match="holds from 1 GHz"):
        solved(layers=[{"material": "itu_concrete"}], frequency=5e8)
    with pytest.warns(overground.AccuracyWarning, match="soil_moisture"):
        solved(layers=[{"name": "soil", "material": "topp", "moisture": 0.8}])
    assert np.isfinite(solved(layers=[{"material": "itu_wood"}], frequency=5e8)).all()


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ({"material": "snow", "density": 0.3}, "a bare number is in kg/m3"),
        ({"material": "snow", "density": 900, "wetness": 0.1}, "more than the whole volume"),
        ({"material": "ice", "temperature": 263}, "at most 0"),
        ({"material": "sea_ice", "temperature": -0.5, "salinity": 15}, "melts"),
    ],
)
def test_impossible_snow_and_ice_are_refused(layer, message):
    with pytest.raises(overground.InputError, match=message):
        solved(layers=[layer])


def solved_over_table(folder, text, **keys):
    (folder / "soil.csv").write_text(text)
    return solved(layers=[{"material": "table", "path": "soil.csv"}], **keys)


def test_a_measured_table_is_interpolated_and_never_extended(here):
    text = "Frequency (MHz);eps_r;sigma (mS/m)\n1500;8,0;30\n500;10,0;10\n"
    expected = solved(layers=[{"eps_r": 9, "sigma": 0.02}])
    np.testing.assert_allclose(solved_over_table(here, text), expected, atol=1e-12)
    with pytest.raises(overground.InputError, match="table covers"):
        solved_over_table(here, text, frequency=2e9)


def test_a_tables_units_are_read_or_refused(here):
    rows = "\n0.5,9,{0}\n1.5,9,{0}\n"
    np.testing.assert_allclose(
        solved_over_table(here, "frequency (GHz),eps_r,tan delta (%)" + rows.format(2)),
        solved_over_table(here, "frequency (GHz),eps_r,loss" + rows.format(0.18)),
        atol=1e-12,
    )
    with pytest.raises(overground.InputError, match="attenuation"):
        solved_over_table(here, "frequency (GHz),eps_r,loss (dB/m)" + rows.format(2))
    with pytest.raises(overground.InputError, match="two columns"):
        solved_over_table(here, "frequency (GHz),eps_r,Eps_r" + rows.format(2))
