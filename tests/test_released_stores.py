"""Stores written by release 0.1.0 open, resume, extend and serve again. See stores/record.py."""

import copy
import shutil

import numpy as np
import pytest
import xarray as xr

import overground
from overground.output.export import export_result
from overground.output.plot import plot_result
from overground.output.summary import status_report
from stores.record import STUDIES, run
from support import ROOT

TOLERANCE = 1e-6  # the solver's default, which all these studies have
FORWARD_STUDIES = [name for name in STUDIES if name != "invert"]

# Some of the studies have a coarse mesh or few spherical waves, to keep them small.
pytestmark = pytest.mark.filterwarnings("ignore::overground.AccuracyWarning")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(ROOT / "tests/stores/released.zip", folder)
    return folder


@pytest.fixture(autouse=True)
def among_the_stores(unpacked, monkeypatch):
    monkeypatch.chdir(unpacked)


def copied(name, tmp_path):
    return shutil.copytree(name, tmp_path / name)


def files(store):
    paths = [path for path in store.rglob("*") if path.is_file()]
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in paths}


def assert_agrees(found, released):
    for name, expected in released.variables.items():
        assert found[name].dims == expected.dims
        if expected.dtype.kind in "fc":
            scale = max(1, float(abs(expected).max()))
            np.testing.assert_allclose(found[name], expected, rtol=0, atol=TOLERANCE * scale)
        else:
            np.testing.assert_array_equal(found[name], expected)


@pytest.mark.parametrize("name", STUDIES)
def test_a_finished_store_is_whole_and_its_command_changes_nothing(name, tmp_path):
    store = copied(f"{name}.zarr", tmp_path)
    before = files(store)
    report, sound = status_report(str(store), verify=True)
    assert sound and ", complete" in report
    xr.testing.assert_equal(run(name, store).load(), xr.open_zarr(f"{name}.zarr").load())
    assert files(store) == before


@pytest.mark.parametrize("name", FORWARD_STUDIES)
def test_a_half_finished_store_resumes_to_the_released_values(name, tmp_path):
    store = copied(f"{name}.half.zarr", tmp_path)
    assert "incomplete" in status_report(str(store), verify=True)[0]
    result = run(name, store)
    assert result.attrs["complete"]
    assert_agrees(result, xr.open_zarr(f"{name}.zarr"))


def test_resuming_keeps_the_finished_chunks(tmp_path):
    store = copied("sweep.half.zarr", tmp_path)
    before = files(store / "s/c")
    run("sweep", store)
    assert before and before.items() < files(store / "s/c").items()


@pytest.mark.parametrize("store", ["sample.zarr", "sample.half.zarr", "sample_random.zarr"])
def test_a_sample_extends(store, tmp_path):
    name = store.partition(".")[0]
    keys = copy.deepcopy(STUDIES[name])
    count = keys["sample"]["count"]
    keys["sample"]["count"] += 21
    longer = run(name, copied(store, tmp_path), keys)
    assert_agrees(longer.isel(sample=slice(count)), xr.open_zarr(f"{name}.zarr"))
    assert_agrees(longer, overground.sample(keys))


def test_a_gsm_serves_as_the_antenna():
    assert_agrees(run("sweep_stored", None), xr.open_zarr("sweep_stored.zarr")[["s"]])


def assert_finds_the_road(result):
    assert result.attrs["complete"] and (result["status"] == "ok").mean() >= 0.9
    np.testing.assert_allclose(result["top_thickness"], np.linspace(0.05, 0.08, 20), atol=3e-4)


def test_a_half_finished_inversion_is_completed(tmp_path):
    assert_finds_the_road(run("invert", copied("invert.half.zarr", tmp_path)))


def test_an_inversion_serves_as_a_saved_calibration():
    keys = STUDIES["invert"] | {"calibration": {"saved": "invert.zarr"}}
    assert_finds_the_road(overground.invert(keys))


@pytest.mark.parametrize(
    ("name", "ending"),
    [("gsm", "s1p"), ("sweep", "csv"), ("sample", "npz"), ("invert", "csv"), ("invert", "geojson")],
)
def test_a_store_exports(name, ending, tmp_path):
    written = export_result(f"{name}.zarr", tmp_path / f"a.{ending}", [], overwrite=False)
    assert all(path.stat().st_size > 100 for path in written)


@pytest.mark.parametrize("name", ["gsm", "sweep", "sample", "ground_matrix", "invert"])
def test_a_store_plots(name, tmp_path):
    plot_result(f"{name}.zarr", tmp_path / "a.png", [], overwrite=False)
    assert (tmp_path / "a.png").stat().st_size > 5000
