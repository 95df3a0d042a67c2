"""Laws that every method must obey, and each method against the others."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import overground
from overground.antennas.base import antenna_model
from overground.forward.model import band_of
from overground.study.loading import load_study
from overground_solver.antenna.mesh import Mesh
from overground_solver.antenna.surface import SurfaceAntenna
from overground_solver.ground.stack import Stack
from support import BOWTIE, DIPOLE, METAL, POINT, ROAD, SMALL_HORN, C, between, solved, study

METHODS = [("dense", 0.2), ("gsm", 0.2), ("fullwave", 0.2), ("auto", 0.06)]
TILTED = DIPOLE | {"rotate": [20, 30, 10]}
WIDE = between(
    top_eps_r=(1, 81),
    top_sigma=(0, 1),
    top_thickness=(0, 0.4),
    top_mu_r=(1, 3),
    base_eps_r=(1, 81),
    base_sigma=(0, 10),
)


def image_solution(antenna, height, frequency):
    """Γ over metal from the free-space solver: the mesh and its image, driven in opposition."""
    radiator = antenna_model(load_study({"antenna": antenna}), np.array([frequency])).radiator
    mesh, lifted = radiator.mesh, radiator.mesh.vertices + np.array([0, 0, height])
    both = Mesh(
        np.vstack([lifted, lifted * [1, 1, -1]]),
        np.vstack([mesh.triangles, mesh.triangles + len(lifted)]),
    )
    feeds = radiator.feeds + [feed.shifted(mesh.triangles.size) for feed in radiator.feeds]
    feeds = [type(feed)(**vars(feed) | {"name": str(n)}) for n, feed in enumerate(feeds)]
    gamma = SurfaceAntenna(both, feeds).network(2 * np.pi * frequency / C).reflection({})
    return gamma[: len(gamma) // 2, : len(gamma) // 2] - gamma[: len(gamma) // 2, len(gamma) // 2 :]


@pytest.mark.parametrize(("method", "height"), METHODS)
@pytest.mark.parametrize(("antenna", "frequency"), [(TILTED, 1e9), (SMALL_HORN, 3.5e9)])
def test_over_metal_the_result_is_the_image_solution(method, height, antenna, frequency):
    found = solved(antenna, METAL, height, frequency, method=method)[0]
    np.testing.assert_allclose(found, image_solution(antenna, height, frequency), atol=1e-5)


@pytest.mark.parametrize(("method", "height"), METHODS)
def test_no_contrast_and_a_split_layer_change_nothing(method, height):
    result = overground.sweep(
        study(
            TILTED,
            [{"eps_r": 1, "thickness": 0.1}, {"eps_r": 1}],
            height,
            solver={"method": method},
        )
    )
    np.testing.assert_allclose(result["s"], result["s_free"], atol=1e-12)
    halves = [ROAD[0] | {"name": "a", "thickness": 0.02}, ROAD[0] | {"thickness": 0.04}, ROAD[1]]
    np.testing.assert_allclose(
        solved(TILTED, halves, height, method=method),
        solved(TILTED, ROAD, height, method=method),
        atol=5e-7,
    )


@pytest.mark.parametrize(("wall", "sign"), [("pec", 1), ("pmc", -1)])
def test_a_point_dipole_over_a_wall_has_the_closed_form(wall, sign):
    x = 4 * np.pi * 0.3 * 1e9 / C
    s = solved(POINT, [{"material": wall}]).item()
    assert 2 * s / (1 - s) == pytest.approx(
        -sign * 1.5j * np.exp(-1j * x) / x * (1 - 1j / x - 1 / x**2), abs=1e-9
    )


@pytest.mark.parametrize(
    ("layers", "height", "frequency"),
    [
        ([{"eps_r": 6, "thickness": 0.05}, *METAL], 0.03, 2e9),
        ([{"eps_r": 3.2, "thickness": 30}, {"eps_r": 81, "sigma": 0.01}], 0.3, 3.2e9),
        ([{"eps_r": 3, "mu_r": 2, "thickness": 0.15}, {"eps_r": 0.5}], 0.01, 3e8),
        (ROAD, 50, 2e9),
    ],
)
def test_two_unrelated_contours_agree_on_hard_grounds(layers, height, frequency):
    pair = POINT | {"direction": [1, 0, 1]}
    np.testing.assert_allclose(
        solved(pair, layers, height, frequency),
        solved(pair, layers, height, frequency, method="fullwave"),
        atol=1e-7,
    )


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([None, "pec", "pmc"]))
def test_fresnel_coefficients_are_passive_and_match_the_recursion(seed, layers, wall):
    random, c = np.random.default_rng(seed), np.linspace(0.05, 1, 7) + 0j
    eps = random.uniform(1, 80, layers) - 1j * random.choice([0, 0.1, 50], layers)
    mu, thickness = random.uniform(1, 3, layers), random.uniform(0, 0.3, layers)
    found = Stack(eps[:, None], mu[:, None], thickness[:, None], wall).reflection(20, c)[..., 0]
    assert (abs(found) <= 1 + 1e-12).all()
    kz = np.sqrt(np.append(1, eps * mu)[:, None] - 1 + c**2)
    y = np.stack([kz / np.append(1, mu)[:, None], kz / np.append(1, eps)[:, None]], axis=1)
    rho = {None: 0, "pec": np.array([[-1], [1]]), "pmc": np.array([[1], [-1]])}[wall]
    for n in reversed(range(layers)):
        step, rho = (
            (y[n] - y[n + 1]) / (y[n] + y[n + 1]),
            rho * np.exp(-40j * kz[n + 1] * thickness[n]),
        )
        rho = (step + rho) / (1 + step * rho)
    np.testing.assert_allclose(found, rho, atol=1e-10)


@pytest.mark.parametrize(
    ("antenna", "frequency", "low"),
    [
        (POINT, 1e9, 0.02),
        (TILTED, 1e9, 0.1),
        (BOWTIE | {"pair": 0.16}, 1e9, 0.2),
        (SMALL_HORN, 5.3e9, 0.08),
    ],
)
def test_reduced_agrees_with_dense_and_is_passive_and_reciprocal(antenna, frequency, low):
    keys = study(
        antenna,
        frequency=frequency,
        sample={"count": 1, "parameters": WIDE | between(height=(low, 1))},
    )
    fast, dense = (
        overground.forward_model(keys | {"solver": {"method": method}})
        for method in ("auto", "dense")
    )
    random = np.random.default_rng(5)
    values = {
        name: low + (high - low) * random.random(3000) ** 3
        for name, (low, high) in fast.ranges.items()
    }
    s = fast(values)
    np.testing.assert_allclose(
        s[:100], dense({name: column[:100] for name, column in values.items()}), rtol=0, atol=1e-6
    )
    assert 0 <= fast.errors["reduction"] <= 1e-6
    assert np.linalg.norm(s, 2, axis=(-2, -1)).max() <= 1 + 1e-6
    np.testing.assert_allclose(s, s.swapaxes(-1, -2), atol=1e-9)


def test_bands_of_height_agree_with_one_model_in_every_shape_of_call(tmp_path):
    axes = {
        "height": np.geomspace(0.01, 0.2, 9).tolist(),
        "top_eps_r": [2, 5, 30],
        "base_eps_r": [3, 60],
    }
    keys = study(BOWTIE, frequency=1.5e9, sweep={"parameters": axes})
    model = overground.forward_model(keys)
    banded = band_of(model).evaluator(0)
    assert len(banded.bands) > 2
    values = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    s, slopes = model(values, derivatives=True)
    np.testing.assert_allclose(model(values), s, rtol=0, atol=1e-12)
    np.testing.assert_allclose(overground.sweep(keys, tmp_path)["s"], s, rtol=0, atol=1e-12)
    del banded.bands[1:]
    whole, whole_slopes = model(values, derivatives=True)
    np.testing.assert_allclose(s, whole, rtol=0, atol=1e-6)
    for name, slope in slopes.items():
        np.testing.assert_allclose(slope, whole_slopes[name], rtol=0, atol=1e-4 * abs(slope).max())


@pytest.mark.parametrize("height", [0.1, 0.31])
def test_a_pair_of_point_dipoles_is_right_on_either_route(height):
    pair = POINT | {"pair": 0.2, "direction": [0, 0, 1]}
    np.testing.assert_allclose(
        solved(pair, height=height), solved(pair, height=height, method="fullwave"), atol=1e-5
    )


def test_degree_one_claims_no_truncation_error(tmp_path):
    assert (
        overground.sweep(study(DIPOLE, solver={"l_max": 1}), tmp_path).attrs["error_truncation"]
        == "not estimated"
    )


def test_orders_converge_to_the_full_solution():
    full = solved(BOWTIE, METAL, 0.15)
    errors = [
        abs(solved(BOWTIE, METAL, 0.15, solver={"orders": n}) - full).max() for n in (1, 2, 3, 12)
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] > 1e-3 and errors[-1] < 1e-6


@pytest.mark.parametrize("antenna", [BOWTIE, POINT | {"pair": 0.1}])
def test_close_to_the_ground_auto_matches_fullwave(tmp_path, antenna):
    keys = study(antenna, sweep={"parameters": {"height": [0.012, 0.03], "top_eps_r": [4, 9]}})
    near, full = (
        overground.sweep(keys, tmp_path / "a.zarr"),
        overground.sweep(keys | {"solver": {"method": "fullwave"}}),
    )
    assert near.attrs["route"] == "currents"
    assert near.attrs["error_quadrature"] < 1e-5
    np.testing.assert_allclose(near["s"], full["s"], atol=5e-6)


def test_the_routes_meet_smoothly():
    heights = np.linspace(0.06, 0.16, 11)
    across, above = (
        overground.sweep(study(BOWTIE, sweep={"parameters": {"height": own}}))
        for own in (heights, heights[7:])
    )
    assert (across.attrs["route"], above.attrs["route"]) == ("currents", "spherical")
    np.testing.assert_allclose(across["s"][7:], above["s"], atol=1e-5)


def test_the_papers_cut_off_warns_and_estimates_its_error(tmp_path):
    with pytest.warns(overground.AccuracyWarning, match="cuts the antenna's enclosing sphere"):
        cut = overground.sweep(
            study(DIPOLE, height=0.03, solver={"method": "gsm"}), tmp_path / "a.zarr"
        )
    error = abs(cut["s"].values - solved(DIPOLE, height=0.03)).max()
    assert error / 3 < cut.attrs["error_truncation"] < 100 * error < 2


def test_a_generated_mesh_is_refined_for_the_clearance_and_a_fixed_one_is_reported():
    default = {key: value for key, value in DIPOLE.items() if key != "mesh_size"}
    far, near = (
        overground.sweep(study(default, height=height)).attrs["unknowns"] for height in (0.3, 0.002)
    )
    assert near > 1.5 * far
    with pytest.warns(overground.AccuracyWarning, match="too coarse for a clearance"):
        overground.sweep(study(DIPOLE, height=0.002))
