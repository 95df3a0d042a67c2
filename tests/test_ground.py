"""Roughness, grading, damping and derived quantities, against laws and independent solutions."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.polynomial.hermite_e import hermegauss
from scipy.integrate import solve_ivp

import overground
from overground.execution.runner import Runner
from overground.forward.prepare import prepare
from overground.forward.problem import build_problem
from overground.study.loading import load_study
from overground.study.ranges import whole_ground
from overground_solver.common import wavenumber
from overground_solver.ground.materials import MATERIALS
from support import DIPOLE, METAL, POINT, ROAD, C, between, solved, study

TILTED = DIPOLE | {"rotate": [20, 30, 10]}
ROUGH_ROAD = [ROAD[0] | {"roughness": 0.004}, ROAD[1] | {"roughness": 0.008}]
SOIL = {"name": "soil", "material": "topp", "moisture": 0.05, "sigma": 0.002, "thickness": 0.15}
DRYING = [SOIL | {"moisture_bottom": 0.3, "sigma_bottom": 0.03}, {"name": "base", "eps_r": 20}]
DAMPING = 2 * np.pi * 0.1e9


def ground_of(layers, **keys):
    return whole_ground(load_study(study(layers=layers, **keys)))


def impedance_change(s):
    """ΔZ/R_rad of a point dipole, which is linear in the ground's reflection."""
    return 2 * s / (1 - s)


def damped(*arguments, **keys):
    loaded = load_study(study(*arguments, **keys))
    ground = replace(whole_ground(loaded), damping=DAMPING)
    problem = build_problem(loaded, ground, loaded.frequencies(), cases=1)
    return prepare(problem, Runner(inline=True))()


def test_zero_roughness_and_equal_ends_change_nothing():
    smooth = [layer | {"roughness": 0} for layer in ROAD]
    assert ground_of(smooth).identity() == ground_of(ROAD).identity()
    assert ground_of(smooth).stack(1e9, {}, 1).roughness is None
    expected = solved()
    level = [ROAD[0] | {"eps_r_bottom": 5.5, "mu_r_bottom": 1}, ROAD[1]]
    np.testing.assert_allclose(solved(layers=level), expected, atol=1e-14)
    swept = study(sweep={"parameters": {"top_roughness": [0, 0.003]}}, solver={"method": "gsm"})
    np.testing.assert_allclose(overground.sweep(swept)["s"][0], expected, atol=1e-6)


@pytest.mark.parametrize("method", ["dense", "gsm", "fullwave"])
@pytest.mark.parametrize("half_space", [{"eps_r": 9, "sigma": 0.02}, *METAL, {"material": "pmc"}])
def test_a_rough_half_space_is_the_average_over_flat_ones(method, half_space):
    height, roughness, slanted = 0.16, 0.02, POINT | {"direction": [1, 0, 1]}
    offsets, weights = hermegauss(12)
    heights = {"height": (height + roughness * offsets).tolist()}
    flat = overground.sweep(study(slanted, [half_space], sweep={"parameters": heights}))
    average = weights @ impedance_change(flat["s"].values.ravel()) / weights.sum()
    rough = solved(slanted, [half_space | {"roughness": roughness}], height, method=method)
    assert impedance_change(rough.item()) == pytest.approx(average, abs=2e-6)


@pytest.mark.parametrize(("method", "height"), [("auto", 0.06), ("gsm", 0.2)])
def test_the_routes_agree_over_rough_graded_damped_ground(method, height):
    layers = [DRYING[0] | {"roughness": 0.003}, DRYING[1] | {"roughness": 0.005}]
    fast, full = (
        damped(TILTED, layers, height, solver={"method": name, "tolerance": 1e-5})
        for name in (method, "fullwave")
    )
    np.testing.assert_allclose(fast, full, atol=1e-5)


def test_roughness_at_its_limit_still_gives_one_answer():
    layers = [{"eps_r": 9, "roughness": 0.005}]
    near, full = (solved(DIPOLE, layers, 0.03, method=method) for method in ("auto", "fullwave"))
    np.testing.assert_allclose(near, full, atol=1e-5)


def test_roughness_is_refused_or_warned_of_where_its_theory_fails():
    with pytest.raises(overground.InputError, match=r"layer1_roughness: .* a sixth"):
        solved(layers=[{"eps_r": 9, "roughness": 0.011}], height=0.06)
    with pytest.raises(overground.InputError, match='write "3 mm"'):
        solved(layers=[{"eps_r": 9, "roughness": 3}])
    with pytest.warns(overground.AccuracyWarning, match="k·s reaches 0.63"):
        solved(layers=[{"eps_r": 9, "roughness": 0.01}], frequency=3e9)
    with pytest.warns(overground.AccuracyWarning, match="would pierce top"):
        solved(layers=[ROAD[0] | {"thickness": 0.005, "roughness": 0.003}, ROAD[1]])
    foil = {"eps_r": 1, "sigma": 1e7, "thickness": 1e-5, "roughness": 0.003}
    with pytest.raises(overground.InputError, match="so good a conductor"):
        solved(layers=[foil, ROAD[1]])
    # The depth counts towards the limit of a buried interface.
    buried = [ROAD[0], ROAD[1] | {"roughness": 0.009}]
    assert np.isfinite(solved(layers=buried, height=0.02)).all()


def riccati_reflection(k, c, permittivity, thickness, below):
    """ρ_TE and ρ_TM of a graded layer, from the differential equation of its admittance."""

    def slopes(depth, admittances):
        eps = permittivity(depth / thickness)
        series = np.array([1, eps])
        return 1j * k * (series * admittances**2 - (eps - 1 + c**2) / series)

    start = np.sqrt(below - 1 + c**2) / np.array([1, below])
    top = solve_ivp(slopes, (thickness, 0), start, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return (c - top) / (c + top)


def test_slices_converge_on_the_differential_equation():
    frequency, c = 2e9, 0.8 - 0.3j

    def permittivity(depth):
        values = {"moisture": 0.05 + 0.25 * depth, "sigma": 0.002 + 0.028 * depth}
        return MATERIALS["topp"].permittivity(frequency, values)

    k, ground = wavenumber(frequency), ground_of(DRYING)
    expected = riccati_reflection(k, c, permittivity, 0.15, 20)

    def errors(slices):
        sliced = replace(
            ground, layers=(replace(ground.layers[0], slices=slices), ground.layers[1])
        )
        return abs(sliced.stack(frequency, {}, 1).reflection(k, np.array([c])).ravel() - expected)

    (te, tm), (finer_te, finer_tm) = errors(48), errors(96)
    assert te / finer_te > 14  # fourth order
    assert tm / finer_tm > 3.8  # second order
    assert finer_te < 1e-7 and finer_tm < 1e-5


@pytest.mark.parametrize(("antenna", "height"), [(POINT, 0.3), (DIPOLE, 0.03)])
def test_the_slicing_error_is_recorded_and_true(tmp_path, antenna, height):
    keys = study(antenna, DRYING, height, solver={"tolerance": 1e-3})
    loose = overground.sweep(keys, tmp_path / "graded.zarr")
    error = abs(loose["s"].values - solved(antenna, DRYING, height)).max()
    assert loose.attrs["error_slicing"] <= 1e-3
    assert error / 2 < loose.attrs["error_slicing"] < 2 * error
    assert "error_slicing" not in overground.sweep(study(), tmp_path / "plain.zarr").attrs


def test_every_kind_of_parameter_has_a_true_derivative():
    ranges = between(
        soil_moisture=(0.05, 0.2),
        soil_moisture_bottom=(0.1, 0.3),
        soil_sigma=(0, 0.01),
        soil_mu_r_bottom=(1, 1.5),
        soil_thickness=(0.05, 0.1),
        soil_roughness=(0, 0.005),
        base_eps_r=(10, 20),
        plate_roughness=(0.001, 0.005),
    )
    layers = [SOIL, {"name": "base", "thickness": 0.02}, {"name": "plate", "material": "pec"}]
    keys = study(layers=layers, sample={"count": 1, "parameters": ranges})
    model = overground.forward_model(keys | {"solver": {"tolerance": 1e-4}})
    middle = {name: np.mean(ends) * np.array([1, 1.1]) for name, ends in model.ranges.items()}
    for name, slope in model(middle, derivatives=True)[1].items():
        above, below = (model(middle | {name: middle[name] * f}) for f in (1.0001, 0.9999))
        difference = (above - below) / (2e-4 * middle[name][:, None, None, None])
        np.testing.assert_allclose(slope, difference, rtol=1e-5)


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ([{"eps_r": 4, "eps_r_bottom": 9}], "half-space and has no bottom"),
        ([ROAD[0] | {"eps_bottom": 9}, ROAD[1]], "did you mean 'eps_r_bottom'"),
        ([ROAD[0] | {"sigma_bottom": -1}, ROAD[1]], "medium with gain"),
        ([ROAD[0] | {"roughnes": 0.001}, ROAD[1]], "did you mean 'roughness'"),
        (
            [SOIL | {"material": "crim", "porosity": 0.3, "moisture_bottom": 0.4}, ROAD[1]],
            "moisture exceeds porosity",
        ),
    ],
)
def test_wrong_grading_is_refused(layers, message):
    with pytest.raises(overground.InputError, match=message):
        solved(layers=layers)


@pytest.mark.parametrize("method", ["dense", "gsm", "fullwave"])
def test_damping_continues_the_closed_form_over_metal(method):
    x = 2 * 0.3 * (2 * np.pi * 1e9 - 1j * DAMPING) / C
    expected = -1.5j * np.exp(-1j * x) / x * (1 - 1j / x - 1 / x**2)
    found = impedance_change(damped(POINT, METAL, solver={"method": method}).item())
    assert found == pytest.approx(expected, abs=1e-7)


def test_damping_gives_the_spectrum_of_a_damped_trace():
    layers = [
        {"material": "debye", "eps_static": 9, "eps_inf": 5, "tau": 2e-10, "thickness": 0.04},
        {"eps_r": 14, "sigma": 0.05, "roughness": 0.003},
    ]

    def pulse(frequency):
        return np.exp(-(((frequency - 1.2e9) / 0.3e9) ** 2))

    frequencies, times = np.arange(0.1e9, 2.31e9, 0.05e9), np.arange(-5e-9, 15e-9, 1e-10)
    spectrum = impedance_change(solved(POINT, layers, 0.15, frequencies).ravel())
    trace = np.exp(2j * np.pi * np.outer(times, frequencies)) @ (pulse(frequencies) * spectrum)
    probe = 1.15e9 - 1j * DAMPING / (2 * np.pi)
    expected = np.mean(trace * np.exp(-2j * np.pi * probe * times)) / pulse(probe)
    found = impedance_change(damped(POINT, layers, 0.15, probe.real).item())
    assert found == pytest.approx(expected, rel=1e-4)


def test_damping_and_slices_are_in_the_cache_key():
    ground = ground_of(DRYING)
    finer = replace(ground, layers=(replace(ground.layers[0], slices=99), ground.layers[1]))
    variants = [ground, finer, replace(ground, damping=1e8), ground_of(ROUGH_ROAD), ground_of(ROAD)]
    assert len({variant.cache_key() for variant in variants}) == len(variants)


def test_derived_quantities_have_their_closed_forms():
    snow = {"name": "snow", "material": "snow", "density": 200, "density_bottom": 400}
    layers = [
        snow | {"wetness": 0.02, "thickness": 0.5},
        {"name": "firn", "eps_r": 4, "eps_r_bottom": 9, "thickness": 0.3},
        {"name": "rock", "eps_r": 9},
    ]
    derived = ground_of(layers).derived(1e9, {"snow_thickness": np.array([[0.5], [1.0]])})
    assert not any(name.startswith("rock") for name in derived)
    np.testing.assert_allclose(derived["firn_depth"].values, [[0.8], [1.3]])
    np.testing.assert_allclose(derived["snow_water_equivalent"].values, [[0.16], [0.32]])
    mean_index = 2 / 3 * (9**1.5 - 4**1.5) / (9 - 4)
    np.testing.assert_allclose(derived["firn_time"].values, 2 * 0.3 * mean_index / C, rtol=1e-12)
    assert derived["firn_time"].unit == "s"


@pytest.mark.parametrize(
    ("layer", "smaller", "larger", "scale"),
    [
        ({"material": "crim"}, "moisture", "porosity", 0.5),
        ({"material": "debye", "tau": 1e-10}, "eps_inf", "eps_static", 40),
    ],
)
def test_listed_cases_need_not_fill_their_bounding_box(layer, smaller, larger, scale):
    low, high = scale * np.sort(np.random.default_rng(0).uniform(0.1, 1, (2, 60)), axis=0)
    high[0] = low[0]  # on the very edge of what is possible
    cases = xr.Dataset({f"soil_{smaller}": ("case", low), f"soil_{larger}": ("case", high)})
    keys = study(layers=[layer | {"name": "soil"}])
    result = overground.sweep(keys, parameters=cases)
    assert result.attrs["evaluation"] == "reduced"
    for case in (0, 7, 33):
        alone = solved(layers=[layer | {smaller: low[case], larger: high[case]}])
        np.testing.assert_allclose(result["s"][case], alone, atol=1e-6)
    cases[f"soil_{smaller}"][5] = scale
    for dataset in (cases, cases.chunk(20)):
        with pytest.raises(overground.InputError, match=r"layer soil: .*(porosity|gain)"):
            overground.sweep(keys, parameters=dataset).load(scheduler="synchronous")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"layers": [ROAD[0] | {"thickness": 60}, ROAD[1]]}, 'no echo through.*"60 mm"'),
        ({"layers": [{"eps_r": 5, "thickness": 40}, ROAD[1]]}, 'very thick.*"40 mm"'),
        ({"height": 300}, 'very high.*"300 mm"'),
    ],
)
def test_a_length_in_the_wrong_unit_is_named(keys, message):
    with pytest.warns(overground.AccuracyWarning, match=message):
        solved(**keys)


def test_a_glacier_is_not_taken_for_a_wrong_unit():
    glacier = [{"material": "ice", "thickness": 800}, {"eps_r": 7}]
    assert np.isfinite(solved(layers=glacier, height=150, frequency=1e8)).all()
