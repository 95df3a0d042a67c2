import csv
import json

import numpy as np
import pytest
import skrf
import xarray as xr

import overground
from overground.output.export import export_result
from overground.output.plot import plot_result
from support import BAND, DIPOLE, POINT, between, study, write_touchstone

NAMES = ["=SUM(1;2).s1p", "$x^$ & <b>.s1p", "empty.s1p"]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    ranges = between(height=(0.2, 0.4), top_thickness=(0.02, 0.2))
    grid = {
        "parameters": {
            "height": [0.2, 0.3, 0.4],
            "top_sigma": {"start": 1e-4, "stop": 1, "count": 5, "scale": "log"},
        }
    }
    keys = study(
        POINT | {"pair": 0.1},
        frequency=[2e9, 1e9],
        sweep=grid,
        sample={"count": 20, "parameters": ranges, "split": [1, 0, 0]},
    )
    for job in (overground.sweep, overground.sample, overground.ground_matrix):
        job(keys, folder / f"{job.__name__}.zarr")
    overground.gsm(study(DIPOLE | {"impedance": 73}), folder / "gsm.zarr")
    keys = study(
        frequency=BAND,
        invert={"parameters": ranges, "bayes_calls": 0, "smooth": {"top_thickness": "1 mm"}},
    )
    model = overground.forward_model(keys)
    for name in NAMES[:2]:
        write_touchstone(folder / name, model.frequencies, model())
    (folder / NAMES[2]).write_text("")
    (folder / "line.csv").write_text("lat,lon,crew\n52.1,5.1,@north\n52.2,5.2,ünal\n,,-\n", "utf-8")
    with pytest.warns(overground.AccuracyWarning, match="bad_data"):
        overground.invert(
            keys
            | {
                "data": {
                    "files": [folder / name for name in NAMES],
                    "stations": folder / "line.csv",
                }
            },
            folder / "invert.zarr",
        )
    return folder


def exported(stores, job, path, *selections):
    return export_result(str(stores / f"{job}.zarr"), path, list(selections), overwrite=False)


@pytest.mark.parametrize(
    ("job", "selections", "words"),
    [
        ("gsm", [], ["x (mm)", "reflection (dB)", "dBi"]),
        ("sweep", [], ["height (mm)", "top sigma (S/m)", "phase (°)"]),
        (
            "sweep",
            ["top_sigma=10 mS/m", "port_out=2"],
            ["frequency (GHz)", "height 300 mm", "from port 1 to port 2"],
        ),
        ("sweep", ["top_sigma=1", "height=0.2"], ["port 2", "from 1 to 2"]),
        ("sample", [], ["top thickness (mm)"]),
        ("sample", ["sample=3"], ["Simulated sample 3: height"]),
        ("ground_matrix", [], ["|W| (dB)"]),
        (
            "invert",
            ["station=1"],
            [
                "depth (mm)",
                "delay (ns)",
                "latitude (°N)",
                "bad_data",
                "Convergence",
                "$x^$ &amp; &lt;b&gt;",
            ],
        ),
    ],
)
def test_each_store_has_its_picture(stores, tmp_path, job, selections, words):
    plot_result(str(stores / f"{job}.zarr"), tmp_path / "a.svg", selections, overwrite=False)
    text = (tmp_path / "a.svg").read_text("utf-8")
    assert [word for word in words if word not in text] == []


def test_a_picture_takes_any_format_and_replaces_no_file(stores, tmp_path):
    for name, start in (("a.png", b"\x89PNG"), ("a.pdf", b"%PDF")):
        plot_result(str(stores / "sample.zarr"), tmp_path / name, [], overwrite=False)
        assert (tmp_path / name).read_bytes().startswith(start)
    with pytest.raises(overground.InputError, match="--overwrite"):
        plot_result(str(stores / "sample.zarr"), tmp_path / "a.png", [], overwrite=False)
    with pytest.raises(overground.InputError, match="add the unit"):
        plot_result(str(stores / "sweep.zarr"), tmp_path / "b.png", ["height=300"], overwrite=False)
    with pytest.raises(overground.InputError, match="selected twice"):
        plot_result(
            str(stores / "sweep.zarr"),
            tmp_path / "b.png",
            ["height=0.2", "height=0.3"],
            overwrite=False,
        )


def test_scikit_rf_reads_touchstone_back_equal(stores, tmp_path):
    files = exported(stores, "sweep", tmp_path / "a.s2p", "height=30 cm")
    expected = xr.open_zarr(stores / "sweep.zarr")["s"].sel(height=0.3).sortby("frequency")
    np.testing.assert_array_equal([skrf.Network(str(file)).s for file in files], expected)
    network = skrf.Network(str(exported(stores, "gsm", tmp_path / "b.s1p")[0]))
    assert (network.z0.item(), network.f.item(), network.s.item()) == (
        73,
        1e9,
        xr.open_zarr(stores / "gsm.zarr")["gamma"].values.item(),
    )


@pytest.mark.parametrize("job", ["gsm", "sweep", "sample", "invert"])
def test_netcdf_and_numpy_hold_everything(stores, tmp_path, job):
    stored = xr.open_zarr(stores / f"{job}.zarr").load()
    with (
        xr.open_dataset(exported(stores, job, tmp_path / "a.nc")[0]) as netcdf,
        np.load(exported(stores, job, tmp_path / "a.npz")[0]) as arrays,
    ):
        for name, variable in stored.variables.items():
            np.testing.assert_array_equal(netcdf[name].values.tolist(), variable.values.tolist())
            np.testing.assert_array_equal(
                arrays["file_name" if name == "file" else name], variable.values.tolist()
            )


def test_csv_has_units_and_keeps_text_as_text(stores, tmp_path):
    rows = list(
        csv.DictReader(
            exported(stores, "invert", tmp_path / "a.csv")[0].read_text("utf-8-sig").splitlines()
        )
    )
    assert (rows[0]["file"], rows[0]["crew"], rows[1]["crew"]) == (
        "'=SUM(1;2).s1p",
        "'@north",
        "ünal",
    )
    assert (
        float(rows[0]["top_thickness (m)"]) == pytest.approx(0.06) and rows[2]["height (m)"] == ""
    )
    rows = list(
        csv.DictReader(
            exported(stores, "sweep", tmp_path / "b.csv")[0].read_text("utf-8-sig").splitlines()
        )
    )
    s = xr.open_zarr(stores / "sweep.zarr")["s"].values.ravel()
    assert [complex(float(row["s re"]), float(row["s im"])) for row in rows] == s.tolist()
    assert (rows[-1]["height (m)"], rows[-1]["frequency (Hz)"], rows[-1]["port_in"]) == (
        "0.4",
        "1000000000.0",
        "2",
    )


def test_geojson_puts_longitude_first(stores, tmp_path):
    features = json.loads(exported(stores, "invert", tmp_path / "a.geojson")[0].read_text())[
        "features"
    ]
    assert [feature["geometry"] for feature in features[1:]] == [
        {"type": "Point", "coordinates": [5.2, 52.2]},
        None,
    ]
    assert [feature["properties"]["status"] for feature in features] == ["ok", "ok", "bad_data"]
