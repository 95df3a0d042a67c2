"""Surveys with a network analyser: their stations, their faults and their reference impedance."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import overground
from overground import features
from overground.formats.analyser import Block
from overground.study.loading import load_study
from overground.surveys.opening import open_analyser_survey, open_survey
from support import ROAD, between, noise, solved, study, write_dataset, write_touchstone
from survey_contract import check_survey

FREQUENCIES = np.linspace(1e9, 2e9, 21)
# [station, frequency], at 50 Ω
SPECTRA = 0.2 + 0.1 * np.exp(-2j * np.pi * np.outer([2e-9, 3e-9, 4e-9], FREQUENCIES))


def opened(files, opener=open_survey, **keys):
    loaded = load_study(study(data={"files": files} | keys))
    return opener(loaded, loaded.tables.data)


def spectra_of(survey, impedances=None):
    measured = survey.referred_to(impedances).read(np.arange(survey.count))
    assert measured.faults == [None] * survey.count
    return measured.spectra[..., 0]


def seen_from(ohms, s):
    load = 50 * (1 + s) / (1 - s)
    return (load - ohms) / (load + ohms)


def write_at(ohms, name, s):
    path = Path(write_touchstone(name, FREQUENCIES, seen_from(ohms, s)))
    path.write_text(path.read_text().replace("R 50", f"R {ohms}"))
    return path


def rows_of(s, label=""):
    return [f"{label}{f},{v.real},{v.imag}" for f, v in zip(FREQUENCIES, s, strict=True)]


def write_lines(name, lines):
    Path(name).write_text("\n".join(lines))
    return name


def a_file_each():
    return [write_touchstone(f"p{n}.s1p", FREQUENCIES, s) for n, s in enumerate(SPECTRA)]


def a_dataset():
    return write_dataset("all.zarr", FREQUENCIES[::-1], SPECTRA[:, ::-1])


def labelled_rows(spectra=SPECTRA):
    rows = [row for n, s in enumerate(spectra) for row in rows_of(s, f"{n + 1},{50 * n},")]
    return write_lines("all.csv", ["Station,x (cm),Hz,S11 re,S11 im", *rows])


def rows_sorted_by_frequency():
    by_station = [rows_of(s, f"{50 * n},") for n, s in enumerate(SPECTRA)]
    rows = [row for same_frequency in zip(*by_station, strict=True) for row in same_frequency]
    return write_lines("all.csv", ["x (cm),Hz,re,im", *rows])


def blocks_in_two_files():
    blocks = [[f"#Parameters = {n}", "#Hz,re,im", *rows_of(s)] for n, s in enumerate(SPECTRA)]
    return [write_lines("a.txt", blocks[0] + blocks[1]), write_lines("b.txt", blocks[2])]


def joined_touchstone():
    return write_lines("all.s1p", [Path(name).read_text() for name in a_file_each()])


@pytest.mark.parametrize(
    "write",
    [
        a_file_each,
        a_dataset,
        labelled_rows,
        rows_sorted_by_frequency,
        blocks_in_two_files,
        joined_touchstone,
    ],
)
def test_every_layout_keeps_the_contract_and_gives_the_same_stations(here, write):
    survey = opened(write())
    check_survey(survey, write_at(50, "plate.s1p", SPECTRA[0]))
    np.testing.assert_allclose(spectra_of(survey), SPECTRA)


def test_a_new_format_is_one_function_and_one_line(here, monkeypatch):
    monkeypatch.setattr(
        features, "ANALYSER_FORMATS", [f"{__name__}:read_npy", *features.ANALYSER_FORMATS]
    )
    np.save("line.npy", SPECTRA)
    np.testing.assert_array_equal(spectra_of(opened("line.npy")), SPECTRA)


def read_npy(path, hints):
    if path.suffix != ".npy":
        return None
    return [Block(FREQUENCIES, {"S11": s}) for s in np.load(path)]


def test_the_sweeps_of_one_file_are_inverted_apart_and_keep_their_place(here):
    heights = [0.3, 0.32]
    labelled_rows([solved(height=h, frequency=FREQUENCIES)[:, 0, 0] for h in heights])
    result = overground.invert(
        study(
            layers=ROAD,
            frequency=FREQUENCIES,
            data={"files": "all.csv", "noise": 1e-4},
            invert={"parameters": between(height=(0.28, 0.34))},
        )
    )
    np.testing.assert_allclose(result["height"], heights, atol=1e-5)
    assert result["x"].values.tolist() == [0, 0.5]
    assert result["station"].values.tolist() == [1, 2]


def test_a_bad_sweep_spoils_only_its_own_station(here):
    spectra = np.array([SPECTRA[0], 0 * SPECTRA[0], SPECTRA[1], SPECTRA[2]])
    path = Path(labelled_rows(spectra))
    path.write_text(path.read_text().rpartition("\n")[0])
    faults = opened("all.csv").read(np.arange(4)).faults
    assert faults[::2] == [None, None]
    assert "placeholder" in faults[1] and "another frequency grid" in faults[3]


def test_a_lone_file_with_two_sweeps_is_a_fault_and_shifts_nothing(here):
    names = a_file_each()
    Path(names[1]).write_text(2 * Path(names[1]).read_text())
    faults = opened(names).read(np.arange(3)).faults
    assert faults[::2] == [None, None] and "holds 2 sweeps" in faults[1]


def test_sweeps_are_averaged_when_asked(here):
    averaged = opened(labelled_rows(), stack="file")
    np.testing.assert_allclose(spectra_of(averaged), [SPECTRA.mean(axis=0)])
    assert averaged.identity()["stack"] == "file"


def test_a_calibration_file_holds_repeats_of_one_scene(here):
    survey = opened(a_file_each())
    repeats = SPECTRA[0] + noise((3, 21), 0.02)
    np.testing.assert_allclose(survey.recording(Path(labelled_rows(repeats)))[..., 0], repeats)
    with pytest.raises(overground.InputError, match="not repeats of one scene"):
        survey.recording(Path(labelled_rows()))


def test_two_channels_of_one_trace_need_a_choice(here):
    blocks = [[f"BEGIN CH{n + 1}_DATA", "Hz,re,im", *rows_of(SPECTRA[n]), "END"] for n in (0, 1)]
    write_lines("a.csv", blocks[0] + blocks[1])
    np.testing.assert_allclose(spectra_of(opened("a.csv", channel=2)), SPECTRA[1:2])
    with pytest.raises(overground.InputError, match=r"set data\.channel"):
        opened("a.csv")


@pytest.mark.parametrize("write", [a_file_each, a_dataset])
@pytest.mark.parametrize(("key", "value"), [("channel", 2), ("stack", "1 m"), ("interval", "1 ps")])
def test_a_pulse_radars_keys_are_refused_by_name(here, write, key, value):
    with pytest.raises(overground.InputError, match=f"data.{key}"):
        opened(write(), open_analyser_survey, **{key: value})


def test_return_loss_under_another_heading_is_named(here):
    table = np.column_stack([FREQUENCIES, -20 * np.log10(abs(SPECTRA[0])), np.angle(SPECTRA[0], 1)])
    np.savetxt("a.csv", table, delimiter=",", header="Hz,S11 (dB),S11 (deg)")
    with pytest.warns(overground.AccuracyWarning, match="Return loss has the other sign"):
        opened("a.csv")


@pytest.mark.parametrize(
    ("stations", "antenna", "common"),
    [((75, 50, 50), None, 50), ((75, 75, 75), None, 75), ((75, 50, 25), [200.0], 200)],
)
def test_stations_and_calibration_files_share_one_reference(here, stations, antenna, common):
    files = [write_at(ohms, f"p{n}.s1p", SPECTRA[n]) for n, ohms in enumerate(stations)]
    survey = opened(files)
    np.testing.assert_allclose(spectra_of(survey, antenna), seen_from(common, SPECTRA))
    plate = survey.referred_to(antenna).recording(write_at(100, "plate.s1p", SPECTRA[0]))
    np.testing.assert_allclose(plate[..., 0], seen_from(common, SPECTRA[:1]))


def test_a_choice_between_mixed_references_is_reported(here):
    files = [write_at(ohms, f"p{n}.s1p", SPECTRA[n]) for n, ohms in enumerate((75, 50, 75))]
    with pytest.warns(overground.AccuracyWarning, match="All were referred to 75"):
        np.testing.assert_allclose(spectra_of(opened(files)), seen_from(75, SPECTRA))


def test_a_file_with_no_reference_beside_referred_ones_is_reported(here):
    plain = write_lines("a.csv", ["Hz,re,im", *rows_of(SPECTRA[0])])
    stated = write_at(75, "b.s1p", SPECTRA[0])
    for stations, plate in ((plain, stated), (stated, plain)):
        with pytest.warns(overground.AccuracyWarning, match="state none"):
            opened(stations).referred_to([50.0]).recording(Path(plate))
    with pytest.warns(overground.AccuracyWarning, match="no reference"):
        opened([stated, stated, plain])


def test_a_dataset_is_referred_from_its_attribute(here):
    s = (("station", "frequency"), seen_from(75, SPECTRA))
    dataset = xr.Dataset({"s": s}, {"frequency": FREQUENCIES}, {"impedances": [75.0]})
    dataset.to_zarr("a.zarr", consolidated=False)
    survey = opened("a.zarr")
    np.testing.assert_allclose(spectra_of(survey, [50.0]), SPECTRA)
    np.testing.assert_allclose(spectra_of(survey), seen_from(75, SPECTRA))
    plate = survey.referred_to(None).recording(write_at(50, "plate.s1p", SPECTRA[0]))
    np.testing.assert_allclose(plate[..., 0], seen_from(75, SPECTRA[:1]))


def test_a_files_port_takes_the_impedance_of_the_antennas_port_that_it_stands_for(here):
    s = np.zeros((21, 2, 2), complex)
    s[:, 1, 1] = SPECTRA[0]
    survey = opened(write_touchstone("a.s2p", FREQUENCIES, s), traces="S22")
    np.testing.assert_allclose(spectra_of(survey, [100.0, 75.0]), seen_from(100, SPECTRA[:1]))


def test_a_datasets_columns_get_names_that_any_disk_can_hold(here):
    columns = {name: ("station", [n, n, n]) for n, name in enumerate(["Lane", "lane", "NUL"])}
    dataset = xr.Dataset({"s": (("station", "frequency"), SPECTRA)} | columns)
    dataset.assign_coords(frequency=FREQUENCIES).to_netcdf("a.nc", engine="h5netcdf")
    found = {name: column.values[0] for name, column in opened("a.nc").columns().items()}
    assert found == {"lane": 1, "Lane_2": 0, "station_NUL": 2}


def test_a_pattern_that_takes_in_the_calibration_is_reported(here):
    plates = [{"file": a_file_each()[0], "height": 0.3}]
    loaded = load_study(study(data={"files": "*.s1p"}, calibration={"plates": plates}))
    with pytest.warns(overground.AccuracyWarning, match="of the calibration, such as p0"):
        open_survey(loaded, loaded.tables.data)


def test_a_title_may_say_that_the_only_trace_is_another(here):
    name = write_lines("a.csv", ["! Trace: S21", "Freq (Hz),Real,Imag", *rows_of(SPECTRA[0])])
    with pytest.raises(overground.InputError, match="no trace S11, only 'S21'"):
        opened(name)
    np.testing.assert_allclose(spectra_of(opened(name, traces=["S21"])), SPECTRA[:1])


@pytest.mark.parametrize("title", ["! Z0 = 75 Ohm", "Reference Impedance (Ohm),75.0"])
def test_a_title_may_give_the_reference_impedance(here, title):
    rows = rows_of(seen_from(75, SPECTRA[0]))
    name = write_lines("a.csv", [title, "Freq (Hz),S11 re,S11 im", *rows])
    np.testing.assert_allclose(spectra_of(opened(name), [50.0]), SPECTRA[:1])


def test_a_title_may_give_the_unit_of_frequency(here):
    head = ["! DATA Freq,S11 Real,S11 Imag", "! FREQ UNIT Hz", "BEGIN"]
    survey = opened(write_lines("a.csv", [*head, *rows_of(SPECTRA[0]), "END"]))
    np.testing.assert_array_equal(survey.frequencies, FREQUENCIES)


@pytest.mark.parametrize("headings", ["S11 mag (mU),S11 deg", "S11 dB,S11 phase [mrad]"])
def test_a_part_in_an_odd_unit_is_refused(here, headings):
    with pytest.raises(overground.InputError, match="is in m"):
        opened(write_lines("a.csv", [f"Freq (Hz),{headings}", *rows_of(SPECTRA[0])]))


def test_a_citifile_is_refused_by_name(here):
    lines = ["CITIFILE A.01.00", "DATA S[1,1] RI", "BEGIN", "0.1,0.2", "0.2,0.1", "END"]
    with pytest.raises(overground.InputError, match="it is a CITIfile"):
        opened(write_lines("a.cti", lines))


def test_hertz_under_a_heading_of_gigahertz_are_refused(here):
    with pytest.raises(overground.InputError, match="check their unit"):
        opened(write_lines("a.csv", ["Freq (GHz),S11 re,S11 im", *rows_of(SPECTRA[0])]))


def test_a_pulse_radars_files_are_not_blamed_as_an_analysers(here):
    Path("line1.DZT").write_bytes(bytes(range(256)))
    with pytest.raises(overground.InputError, match=r"end the pattern in \.DZT"):
        opened("line*")
    np.savetxt("traces.csv", np.random.default_rng(0).integers(1, 99, (4, 64)), "%d", ",")
    with pytest.raises(overground.InputError, match=r"data\.interval"):
        opened("traces.csv")
