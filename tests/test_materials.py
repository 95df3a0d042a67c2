import numpy as np
import pytest

import overground
from overground_solver.common import VACUUM_PERMITTIVITY
from overground_solver.ground.materials import MATERIALS
from support import between, solved, study

WOOD_LOSS = 0.049528 / (2 * np.pi * 9e9 * VACUUM_PERMITTIVITY)
# Model: values, frequency, and the permittivity that its published formula gives, to its printed digits.
CHECKS = {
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
    "itu_wood": ({}, 9e9, 1.99 - 1j * WOOD_LOSS, 1e-5),
}


def values_of(name):
    return {key: kind.default for key, kind in MATERIALS[name].properties.items()} | CHECKS.get(
        name, [{}]
    )[0]


@pytest.mark.parametrize("name", CHECKS)
def test_check_value(name):
    _, frequency, expected, digits = CHECKS[name]
    assert abs(MATERIALS[name].permittivity(frequency, values_of(name)) - expected) < digits


@pytest.mark.parametrize("name", MATERIALS)
def test_every_model_is_passive_and_vectorised_and_has_right_derivatives(name):
    material, values = MATERIALS[name], values_of(name)
    ranges = {
        key: (0.9 * value, 1.1 * value) if value else (0.01, 0.02) for key, value in values.items()
    }
    arrays = {key: np.linspace(*own, 5) for key, own in ranges.items()}
    for frequency in (1e8, 1e9, 1e10):
        eps = np.broadcast_to(material.permittivity(frequency, arrays), 5)
        assert (eps.real > 1).all() and (eps.imag <= 0).all()
        np.testing.assert_allclose(
            eps,
            [
                material.permittivity(frequency, {k: v[i] for k, v in arrays.items()})
                for i in range(5)
            ],
        )
    parameters = between(height=(0.2, 0.4), **{f"soil_{key}": own for key, own in ranges.items()})
    layers = [{"name": "soil", "material": name}]
    model = overground.forward_model(
        study(layers=layers, sample={"count": 1, "parameters": parameters})
    )
    middle = {key: sum(own) / 2 for key, own in model.ranges.items()}
    for key, slope in model(middle, derivatives=True)[1].items():
        above, below = (model(middle | {key: middle[key] * factor}) for factor in (1.0001, 0.9999))
        np.testing.assert_allclose(
            slope * middle[key], (above - below) / 2e-4, rtol=1e-5, atol=1e-10
        )


def test_a_dry_soil_has_a_finite_value_and_slope():
    dry = values_of("peplinski") | {"moisture": 0.0}
    assert np.isfinite(
        [
            MATERIALS["peplinski"].permittivity(1e9, dry),
            MATERIALS["peplinski"].slope(1e9, dry, "moisture"),
        ]
    ).all()


def test_use_outside_a_models_range_warns():
    with pytest.warns(overground.AccuracyWarning, match="holds from 1 GHz"):
        solved(layers=[{"material": "itu_concrete"}], frequency=5e8)
    with pytest.warns(overground.AccuracyWarning, match="soil_moisture"):
        solved(layers=[{"name": "soil", "material": "topp", "moisture": 0.8}])


def test_a_measured_table_is_interpolated_and_never_extended(here):
    (here / "soil.csv").write_text("Frequency (MHz);eps_r;sigma (mS/m)\n1500;8,0;30\n500;10,0;10\n")
    table = [{"material": "table", "path": "soil.csv"}]
    np.testing.assert_allclose(
        solved(layers=table), solved(layers=[{"eps_r": 9, "sigma": 0.02}]), atol=1e-12
    )
    with pytest.raises(overground.InputError, match="table covers"):
        solved(layers=table, frequency=2e9)
