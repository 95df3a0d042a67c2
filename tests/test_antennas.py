import numpy as np
import pytest
from scipy.special import spherical_jn, spherical_yn

import overground
from overground.antennas.base import antenna_model
from overground.study.loading import load_study
from overground_solver.antenna.gsm import solve_gsm
from overground_solver.antenna.lumped import lumped_feed
from overground_solver.antenna.surface import SurfaceAntenna
from support import (
    BOWTIE,
    DIPOLE,
    GUIDES,
    METAL,
    POINT,
    SMALL_HORN,
    C,
    guide_errors,
    joined,
    sheet,
    solved,
    sphere,
    straight_guide,
    study,
    whole_matrix,
    write_mesh,
)


def gsm(antenna, frequency=1e9):
    keys = {"antenna": antenna, "frequency": {"values": [frequency]}}
    return overground.gsm(keys | {"solver": {"mesh_error": False}})


def impedance(antenna, frequency):
    gamma = gsm(antenna, frequency)["gamma"].item()
    return 50 * (1 + gamma) / (1 - gamma)


def user_mesh(path, mesh, *feeds, **keys):
    return {
        "kind": "mesh",
        "path": write_mesh(path, mesh),
        "unit": "m",
        "feeds": [{"start": a, "end": b} for a, b in feeds],
    } | keys


@pytest.mark.parametrize(
    ("antenna", "frequency"),
    [
        (POINT, 1e9),
        (POINT | {"pair": 0.1}, 1e9),
        (DIPOLE | {"rotate": [10, 35, 60]}, 1e9),
        (BOWTIE | {"pair": 0.2}, 1e9),
        (SMALL_HORN, 3.5e9),
    ],
)
def test_a_lossless_gsm_is_symmetric_and_unitary(antenna, frequency):
    matrix = whole_matrix(gsm(antenna, frequency))
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-10)
    np.testing.assert_allclose(matrix.conj().T @ matrix, np.eye(len(matrix)), atol=1e-5)


def test_a_metal_sphere_converges_to_mie():
    size, errors = 1.5, []
    for count in (60, 240):
        mesh = sphere(size / (2 * np.pi), count)
        shorted = lumped_feed(mesh, [0], "1", 1e-9, None)
        found = solve_gsm(SurfaceAntenna(mesh, [shorted]), C, 4)
        n = found.modes.degree
        regular, slope = spherical_jn(n, size), spherical_jn(n, size, True)
        outgoing, its_slope = (
            regular - 1j * spherical_yn(n, size),
            slope - 1j * spherical_yn(n, size, True),
        )
        mie = -np.where(
            found.modes.tm,
            (regular + size * slope) / (outgoing + size * its_slope),
            regular / outgoing,
        )
        errors.append(abs(found.scatter - np.diag(1 + 2 * mie)).max())
    assert errors[1] < 0.025
    assert errors[1] < errors[0] / 3.5


def test_a_strip_has_the_impedance_that_feko_finds(tmp_path):
    """FEKO 2017 on 28 triangles, as published in cemagg/SUN-EM, example 1."""
    mesh = joined(sheet([0, 0, 0], [0.02, 0, 0], [0, 0.45, 0], (1, 14)))
    assert (
        abs(
            impedance(user_mesh(tmp_path / "a.msh", mesh, ([0, 0.225, 0], [0.02, 0.225, 0])), C)
            - (62.636 - 22.725j)
        )
        < 1.3
    )


@pytest.mark.parametrize(
    ("antenna", "frequency"), [(BOWTIE | {"pair": 0.2}, 1e9), (SMALL_HORN, 5.3e9)]
)
def test_mirror_symmetry_changes_nothing(antenna, frequency):
    split = antenna_model(load_study({"antenna": antenna}), np.array([frequency])).radiator
    assert len(split.currents.bases) == 4
    fast, plain = (
        solve_gsm(one, frequency, 6)
        for one in (split, SurfaceAntenna(split.mesh, split.feeds, mirrors=False))
    )
    for name in ("gamma", "transmit", "transition"):
        np.testing.assert_allclose(getattr(fast, name), getattr(plain, name), atol=1e-8)


def test_a_monopole_at_a_junction_is_half_a_dipole(tmp_path):
    plate = [sheet([x, -0.48, 0], [0.48, 0, 0], [0, 0.96, 0], (12, 24)) for x in (-0.48, 0)]
    feed = ([0, -0.04, 0], [0, 0.04, 0])
    monopole = joined(*plate, sheet(feed[0], [0, 0.08, 0], [0, 0, 0.24], (2, 6)))
    dipole = joined(sheet([0, -0.04, -0.24], [0, 0.08, 0], [0, 0, 0.48], (2, 12)))
    half = impedance(user_mesh(tmp_path / "d.msh", dipole, feed), 2.8e8) / 2
    assert abs(impedance(user_mesh(tmp_path / "m.msh", monopole, feed), 2.8e8) - half) < 0.25 * abs(
        half
    )  # the plate is finite


def test_an_unequal_feed_or_load_is_not_taken_for_symmetric(tmp_path):
    mesh = joined(
        *(sheet([-0.07, y, 0], [0.14, 0, 0], [0, 0.01, 0], (14, 2)) for y in (-0.05, 0.04))
    )
    feeds = (([0, -0.05, 0], [0, -0.04, 0]), ([0, 0.04, 0], [0, 0.05, 0]))
    equal = user_mesh(tmp_path / "a.msh", mesh, *feeds)
    both = gsm(equal)["gamma"].values[0]
    z = 50 * (np.eye(2) + both) @ np.linalg.inv(np.eye(2) - both)
    assert impedance(user_mesh(tmp_path / "a.msh", mesh, feeds[0]), 1e9) == pytest.approx(
        z[0, 0] - z[0, 1] ** 2 / z[1, 1], rel=1e-7
    )
    unequal = equal | {
        "feeds": [
            equal["feeds"][0],
            equal["feeds"][1] | {"impedance": 200, "direction": [-1, 0, 0]},
        ]
    }
    root = np.diag([np.sqrt(50), -np.sqrt(200)])
    expected = np.eye(2) - 2 * root @ np.linalg.inv(z + root**2) @ root
    np.testing.assert_allclose(gsm(unequal)["gamma"].values[0], expected, atol=1e-7)
    lossy = gsm(equal | {"sheet_resistance": {"face1": 20}})["gamma"].values[0]
    assert abs(lossy[0, 0] - lossy[1, 1]) > 0.05


def test_a_small_loop_has_the_resistance_of_its_squares(tmp_path):
    corners = 0.1 * np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    band = joined(
        *(
            sheet(a, b - a, [0, 0, 0.01], (10, 2))
            for a, b in zip(corners, np.roll(corners, 1, axis=0), strict=True)
        )
    )
    loop = user_mesh(
        tmp_path / "a.msh", band, ([0.05, 0, 0], [0.05, 0, 0.01]), sheet_resistance="2 ohm"
    )
    with pytest.warns(overground.AccuracyWarning, match="set unit"):  # it is so small
        assert impedance(loop, 2e6).real == pytest.approx(2 * 40, rel=1e-3)


def test_rotations_apply_about_x_then_y_then_z():
    np.testing.assert_allclose(
        solved(POINT | {"rotate": [0, 90, 0]}), solved(POINT | {"direction": [0, 0, 1]}), atol=1e-12
    )
    np.testing.assert_allclose(
        solved(POINT | {"rotate": [0, 90, 90]}),
        solved(POINT | {"direction": [0, 0, 1]}),
        atol=1e-12,
    )
    np.testing.assert_allclose(solved(DIPOLE | {"rotate": [0, 0, 37]}), solved(DIPOLE), atol=1e-7)


@pytest.mark.parametrize("shape", GUIDES)
def test_a_straight_guide_passes_each_mode(tmp_path, shape):
    coarse, fine = (
        guide_errors(straight_guide(tmp_path, shape, cells), *GUIDES[shape]) for cells in (8, 16)
    )
    assert fine[0] < min(0.01, coarse[0])
    assert fine[1] < coarse[1] / 3
    assert fine[1] < 0.02


def test_ports_follow_cut_off_and_a_crossing_band_is_explained():
    wide = SMALL_HORN | {"mesh_size": 0.007}
    assert overground.sweep(study(wide, frequency=5.9e9))["port_in"].values.tolist() == [
        "TE10",
        "TE20",
        "TE01",
        "TE11",
        "TM11",
    ]
    with pytest.raises(overground.InputError, match=r'cut-off of TE20.*ports = \["TE10"\]'):
        overground.sweep(study(SMALL_HORN, frequency=[4e9, 5.3e9]))
    kept = solved(SMALL_HORN | {"ports": ["TE10"]}, METAL, frequency=[4e9, 5.3e9])
    assert kept[1].item() == pytest.approx(
        solved(SMALL_HORN, METAL, frequency=5.3e9)[0, 0, 0], abs=1e-9
    )


def test_a_band_is_interpolated_from_a_few_solves(empty_cache):
    band = overground.gsm(
        {"antenna": DIPOLE, "frequency": {"start": 0.6e9, "stop": 1.4e9, "count": 101}}
    )
    assert len(list(empty_cache.glob("gsm/*"))) <= 20
    assert 0 < band.attrs["error_interpolation"] < 1e-6
    for index in (3, 47, 88):
        direct = gsm(DIPOLE, float(band["frequency"][index]))
        part = band.isel(frequency=[index]).sel(
            mode_in=direct["mode_in"], mode_out=direct["mode_out"]
        )
        np.testing.assert_allclose(whole_matrix(part), whole_matrix(direct), atol=1e-6)
