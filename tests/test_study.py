import pytest

import overground
from overground.study.loading import load_study
from overground.units import to_si
from support import DIPOLE, METAL, POINT, ROAD, joined, run, sheet, study, write_mesh, write_study


def layer(**keys):
    return study(layers=[ROAD[0] | keys, ROAD[1]])


REFUSED = [
    (layer(thickness="-5 mm"), r"layers\[0\].thickness: a thickness cannot be negative"),
    (layer(sigma=-1), r"layers\[0\].sigma: .*gain"),
    (layer(eps_r=0), "eps_r: give a value above 0"),
    (layer(eps_r=float("nan")), "not a finite number"),
    (layer(epsr=4), "did you mean 'eps_r'"),
    (layer(thickness="5 GHz"), "cannot read the unit"),
    (layer(thickness="5,5 mm"), "decimal mark"),
    (layer(name="base"), "two layers are named"),
    (study(layers=[{"material": "debye", "eps_static": 3, "eps_inf": 5, "tau": 1e-10}]), "gain"),
    (
        study(layers=[{"material": "peplinski", "sand": 0.95, "clay": 0, "moisture": 0.1}]),
        "negative conductivity",
    ),
    (study(layers=[{"material": "topp", "moisture": 25}]), "at most 1"),
    (study(layers=[ROAD[1], ROAD[0]]), "thickness: this key is missing"),
    (
        study(layers=[{"name": "a"}], sweep={"parameters": {"a_epsr": [4]}}),
        "correct the parameter a_epsr to a_eps_r",
    ),
    (
        study(sample={"count": 1, "parameters": {"height": [1]}, "noise": "1 %"}),
        "sample.noise: give the rms",
    ),
    (study(layers=[ROAD[0]]), "half-space"),
    (study(layers=[*METAL, ROAD[1]]), "nothing lies below pec"),
    (study(DIPOLE | {"rotate": [0, 90, 0]}, height=0.07), "touches the ground"),
    (study(DIPOLE, frequency=2e10), "too coarse for the band"),
    (study(DIPOLE | {"mesh_size": 1e-5}), "unknowns, and the limit is"),
    (study(DIPOLE | {"pair": 0.004}), "copies touch"),
    (study(DIPOLE | {"lenght": 1}), "antenna: unknown key 'lenght'; did you mean 'length'"),
    (study({"kind": "dipol"}), "did you mean 'dipole'"),
    (study(POINT | {"ports": ["TE10"]}), "no port 'TE10'"),
    (study(frequency=1.5), "bare number is in Hz"),
    (study(frequency=[1e9, 1e9]), "repeated"),
    (study(sweep={"parameters": {"top_thicknes": [1]}}), "did you mean 'top_thickness'"),
    (
        study(sweep={"parameters": {"top_thickness": [0.1, -0.1]}}),
        "sweep.parameters.top_thickness: a thickness cannot",
    ),
    (
        study(sweep={"parameters": {"height": [0.1], "clearance": [0.2]}}),
        "one of height and clearance",
    ),
    (
        study(
            sweep={"parameters": {"top_sigma": {"start": 0, "stop": 1, "count": 3, "scale": "log"}}}
        ),
        "log scale",
    ),
    (
        study(
            sweep={
                "parameters": {
                    n: {"start": 1, "stop": 2, "count": 10**5}
                    for n in ("height", "top_eps_r", "base_eps_r")
                }
            }
        ),
        "too large for this machine",
    ),
    (study(solver={"method": "fullwave", "orders": 2}), "remove orders"),
    (study(cluster={"kind": "slurm", "queue": "a\nrm x"}), "cluster.queue"),
    ({"antenna": POINT}, r"needs a \[ground\] table"),
]


@pytest.mark.parametrize(("keys", "message"), REFUSED)
def test_a_bad_study_is_refused_with_its_cause_before_any_work(
    tmp_path, empty_cache, keys, message
):
    with pytest.raises(overground.InputError, match=message):
        overground.sweep(keys, tmp_path / "out.zarr")
    assert not empty_cache.exists() and not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stack": 2.0}, "data.stack: 2.0 could be metres or traces"),
        ({"stack": "all"}, "data.stack: cannot read 'all'"),
        ({"interval": 20}, "data.interval: 20 s cannot be"),
        ({"exclude": [[2.4, 2.5]]}, "data.exclude: a bare number is in Hz"),
        ({"exclude": [["2 GHz", "1 GHz"]]}, "put the lower end first"),
        ({"exclude": "2 GHz"}, "give each band as its two ends"),
        ({"channel": 0}, "data.channel"),
    ],
)
def test_bad_keys_of_data_are_refused(keys, message):
    with pytest.raises(overground.InputError, match=message):
        load_study(study(data={"files": "a"} | keys))


def test_a_backslash_that_became_a_tab_is_named():
    with pytest.raises(overground.InputError, match="backslash"):
        load_study(study()).path("data\test.s1p")


def test_a_feed_off_the_mesh_is_refused(tmp_path):
    path = write_mesh(
        tmp_path / "a.msh", joined(sheet([0, 0, 0], [0.14, 0, 0], [0, 0.01, 0], (14, 1)))
    )
    antenna = {
        "kind": "mesh",
        "path": path,
        "unit": "m",
        "feeds": [{"start": [0.075, 0, 0], "end": [0.075, 0.01, 0]}],
    }
    with pytest.raises(overground.InputError, match=r"feeds\[0\]: the feed lies on no edge"):
        overground.sweep(study(antenna))


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("50 mm", "m", 0.05),
        ("3.2GHz", "Hz", 3.2e9),
        ("5 mS/m", "S/m", 0.005),
        ("2 µm", "m", 2e-6),
        ("25 %", "1", 0.25),
        ("1e9", "Hz", 1e9),
        ("2 Inches", "m", 0.0508),
    ],
)
def test_units(text, unit, value):
    assert to_si(text, unit) == value


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_study_reads_the_same_however_it_was_saved(tmp_path, encoding):
    path = write_study(tmp_path / "a.toml", study())
    path.write_bytes(("# café\n" + path.read_text()).replace("\n", "\r\n").encode(encoding))
    assert load_study(path).written == study()


def test_the_command_names_the_file_and_the_line(here):
    (here / "bad.toml").write_text('[antenna]\nkind = "dipole"\nlength = 200 mm\n')
    assert "bad.toml: not valid TOML" in (
        text := run("sweep", "bad.toml", "-o", "out.zarr", code=1)
    )
    assert "line 3" in text and "quotes" in text
