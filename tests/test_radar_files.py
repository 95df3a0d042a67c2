"""Reading pulse radars' files: every format, their companions, and damage of every kind."""

import os
import pickle
import struct
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from overground import AccuracyWarning, InputError, features
from overground.formats.radar import trace_table
from overground.formats.radar.reading import open_radar, read_radar
from overground.surveys.pulse_stacks import distances
from radar_writers import (
    WRITERS,
    dzt_header,
    dzt_samples,
    gga,
    sentence,
    write_csv,
    write_dt1,
    write_dzt,
    write_iprb,
    write_mala,
    write_segy,
)

TRACES = np.random.default_rng(0).integers(-120, 120, (12, 128)).astype(float)
ENDINGS = list(features.RADAR_READERS)
HEADERS = {".dt1": ".HD", ".rd3": ".rad", ".rd7": ".rad", ".iprb": ".iprh"}


def written(folder, ending):
    return WRITERS[ending](folder / f"line{ending}", TRACES)


def patch(path, byte, kind, value):
    raw = bytearray(path.read_bytes())
    struct.pack_into(kind, raw, byte, value)
    path.write_bytes(raw)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_reader_gives_back_what_was_written(tmp_path, ending):
    path = written(tmp_path, ending)
    radar = read_radar(path)
    assert radar["amplitude"].dims == ("station", "time")
    np.testing.assert_array_equal(radar["amplitude"][:, 2:], TRACES[:, 2:])
    np.testing.assert_allclose(radar["time"], np.arange(128) * 12e-9 / 128, rtol=1e-6)
    np.testing.assert_allclose(radar["distance"], 0.25 * np.arange(12))
    assert (radar["gain"] == 1).all()
    assert read_radar(path, interval="20 ps")["time"][1] == 20e-12
    sent = pickle.loads(pickle.dumps(open_radar(path)))
    np.testing.assert_array_equal(sent.amplitude(3, 5), radar["amplitude"][3:5])
    with pytest.raises(InputError, match="channel"):
        read_radar(path, channel=2)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_cut_off_file_gives_its_whole_traces(tmp_path, ending):
    path = written(tmp_path, ending)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.warns(AccuracyWarning, match="cut off.* 11 whole traces"):
        radar = read_radar(path)
    np.testing.assert_array_equal(radar["amplitude"][:, 2:], TRACES[:11, 2:])
    for size in (0, 50):
        path.write_bytes(path.read_bytes()[:size])
        with pytest.raises(InputError, match=f"line{ending}"):
            read_radar(path)


@pytest.mark.parametrize("ending", HEADERS)
def test_a_header_is_found_in_any_case_and_missed_by_name(tmp_path, ending):
    path = written(tmp_path, ending)
    header = path.with_suffix(HEADERS[ending])
    text = header.read_text().replace(".", ",").replace("\n", "\r\r\n")
    header.unlink()
    with pytest.raises(InputError, match=f"line{HEADERS[ending]} is missing"):
        read_radar(path)
    (tmp_path / f"Line{HEADERS[ending].title()}").write_text(text, "utf-16")
    assert read_radar(path)["time"][1] == pytest.approx(12e-9 / 128, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("ending", "old", "new", "message"),
    [
        (".dt1", "= 128", "= 100", "traces have 128 samples, but line.HD gives 100"),
        (".dt1", "= 12\n", "= 99999999999\n", "99999999999|1e\\+11"),
        (".dt1", "= 12.0000", "= 0", "time window"),
        (".dt1", "TOTAL TIME", "TIME", "does not give TOTAL TIME WINDOW"),
        (".rd3", "SAMPLES: 128", "SAMPLES: 140", "size and TIMEWINDOW both give 128"),
        (".rd3", "SAMPLES: 128", "SAMPLES: 2000000000", "2000000000 samples"),
        (".rd3", "SAMPLES: 128", "SAMPLES: many", "not a number"),
        (".rd3", "SAMPLES: 128", "SAMPLES: 128\nSAMPLES: 64", "twice"),
        (".iprb", "VERSION: 32", "VERSION: 24", "not 16 or 32"),
    ],
)
def test_a_wrong_text_header_is_named(tmp_path, ending, old, new, message):
    path = written(tmp_path, ending)
    edit(path.with_suffix(HEADERS[ending]), old, new)
    with pytest.raises(InputError, match=message):
        read_radar(path)


@pytest.mark.parametrize(
    ("ending", "byte", "kind", "value", "message"),
    [
        (".dzt", 4, "<H", 0, "0 samples"),
        (".dzt", 4, "<H", 60000, "numbered every 128 samples"),
        (".dzt", 4, "<H", 256, "numbered every 128 samples"),
        (".dzt", 6, "<H", 12, "12 bits"),
        (".dzt", 2, "<H", 900, "no whole trace"),
        (".dzt", 52, "<H", 999, "999 channels"),
        (".dzt", 26, "<f", np.nan, "time window"),
        (".dt", 2 * 260 + 12, "<i", 100, "contradicts itself"),
        (".dt", 2 * 260 + 8, "<i", -5, "-5 traces"),
        (".sgy", 3224, ">H", 77, "sample format"),
        (".sgy", 3600 + 114, ">H", 64, "first trace gives 64"),
    ],
)
def test_a_wrong_binary_header_is_named(tmp_path, ending, byte, kind, value, message):
    path = written(tmp_path, ending)
    patch(path, byte, kind, value)
    with pytest.raises(InputError, match=message):
        read_radar(path)


def test_a_sampling_rate_that_contradicts_the_window_warns_until_the_user_decides(tmp_path):
    path = write_mala(tmp_path / "line.rd3", TRACES)
    edit(path.with_suffix(".rad"), "TIMEWINDOW: 12", "TIMEWINDOW: 24")
    with pytest.warns(AccuracyWarning, match="data.interval"):
        read_radar(path)
    assert read_radar(path, interval=1e-10).attrs["interval"] == 1e-10


@pytest.mark.parametrize("bits", [8, 16, 32])
@pytest.mark.parametrize(("system", "last_db"), [(2, 30), (3, 30), (8, 0)])
def test_dzt_sample_sizes_gains_and_marks(tmp_path, bits, system, last_db):
    path = tmp_path / "line.DZT"
    write_dzt(path, TRACES, bits=bits, marks=[4], system=system, gain_db=(0, 20, 30), low_pass=3e9)
    radar = read_radar(path)
    np.testing.assert_array_equal(radar["amplitude"][:, 2:], TRACES[:, 2:])
    np.testing.assert_array_equal(radar["amplitude"][:, 0], TRACES[:, 2])
    assert 20 * np.log10(radar["gain"].values[[0, -1]]) == pytest.approx([0, last_db])
    assert np.flatnonzero(radar["mark"]).tolist() == [4]
    assert radar.attrs["filters"] == "FIR low-pass 3000 MHz"
    assert radar.attrs["created"] == "2025-06-07 08:09:10"
    assert "distance" not in radar


def test_dzt_channels_have_their_own_settings(tmp_path):
    headers = dzt_header(128, 16, 12e-9, 2) + dzt_header(128, 16, 24e-9, 2, gain_db=(6,))
    traces = np.hstack([dzt_samples(TRACES, 16), dzt_samples(-TRACES, 16)])
    (path := tmp_path / "line.DZT").write_bytes(headers + traces.tobytes())
    second = read_radar(path, channel=2)
    np.testing.assert_array_equal(second["amplitude"][:, 2:], -TRACES[:, 2:])
    assert second.attrs["window"] * 1e9 == pytest.approx(24)
    assert second["gain"][0] == pytest.approx(2, rel=0.01)
    assert read_radar(path)["gain"][0] == 1


def test_marks_come_from_a_dzx_too(tmp_path):
    path = written(tmp_path, ".dzt")
    points = "<WayPt><scan>0</scan></WayPt><WayPt><scan>7</scan><mark>User</mark></WayPt>"
    dzx = (
        f'<DZX xmlns="www.geophysical.com/DZX/1.02"><File><Profile>{points}</Profile></File></DZX>'
    )
    path.with_suffix(".DZX").write_text(dzx)
    assert np.flatnonzero(read_radar(path)["mark"]).tolist() == [7]
    path.with_suffix(".DZX").write_text(dzx[:-9])
    with pytest.warns(AccuracyWarning, match="marks"):
        read_radar(path)


def with_fixes(folder, fixes):
    path = written(folder, ".dzt")
    path.with_suffix(".DZG").write_text("".join(f"$GSSIS,{n},-1\n{s}\n\n" for n, s in fixes))
    return read_radar(path)


def test_only_valid_fixes_place_traces(tmp_path):
    radar = with_fixes(
        tmp_path,
        [
            (0, gga(10, 20, quality=0)),
            (2, gga(-33.0002, -70.0002, talker="GN")),
            (4, gga(0, 0)),
            (5, gga(12, 20).replace("12", "13", 1)),  # its checksum is now wrong
            (6, gga(-33.0006, -70.0006, altitude="")),
            (7, gga(12, 20)[:25]),
            (10, gga(-33.0010, -70.0010, altitude="18.0")),
        ],
    )
    traces = np.arange(12)
    expected = np.where((traces >= 2) & (traces <= 10), traces, np.nan)
    np.testing.assert_allclose(radar["latitude"], -33 - 1e-4 * expected, atol=1e-7, rtol=0)
    np.testing.assert_allclose(radar["longitude"], -70 - 1e-4 * expected, atol=1e-7, rtol=0)
    np.testing.assert_allclose(radar["elevation"], 8 + expected)


def test_a_pause_the_date_line_and_a_long_gap(tmp_path):
    east = [(0, 179.99998), (2, -179.99998), (2, -179.9), (2, -179.99990), (4, -179.99986)]
    east += [(5, -179.99984), (9, -179.9), (10, -179.89998)]
    longitude = with_fixes(tmp_path, [(n, gga(1, value)) for n, value in east])["longitude"].values
    assert abs(longitude[1]) == pytest.approx(180, abs=1e-7)
    assert longitude[2] == pytest.approx(-179.99998, abs=1e-7)
    assert -179.99990 < longitude[3] < -179.99986
    assert np.isnan(longitude[6:9]).all()


def test_rmc_sentences_serve_where_there_is_no_gga(tmp_path):
    rmc = "GPRMC,090000,{},5230.000,N,00430.000,E,0.0,0.0,070625,,"
    radar = with_fixes(tmp_path, [(n, sentence(rmc.format(s))) for n, s in enumerate("VAA")])
    np.testing.assert_array_equal(radar["latitude"][:4], [np.nan, 52.5, 52.5, np.nan])
    assert "elevation" not in radar


def test_other_makers_count_traces_from_one(tmp_path):
    dt1 = write_dt1(tmp_path / "a.DT1", TRACES, unit="ft", kind="<f4")
    dt1.with_suffix(".GPS").write_text(f"Trace #3 at position 0.5\n{gga(52.5, -4.5)}\n")
    gp2 = write_dt1(tmp_path / "b.DT1", TRACES)
    gp2.with_suffix(".GP2").write_text(f';Ver=1\ntraces,GPS\n3,0,0,0,"{gga(52.5, -4.5)}"\n')
    mala = write_mala(tmp_path / "c.rd3", TRACES)
    impulse = write_iprb(tmp_path / "d_0.iprb", TRACES)
    for name in ("c.cor", "d.cor"):
        (tmp_path / name).write_text("3\t2025-06-07\t09:00:00\t52.5\tN\t4.5\tW\t10.0\tM\t1\n")
    for path in (dt1, gp2, mala, impulse):
        third = read_radar(path).isel(station=2)
        assert (third["latitude"], third["longitude"], third["elevation"]) == (52.5, -4.5, 10)
    assert read_radar(dt1)["distance"][4] == pytest.approx(0.3048)


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5])
def test_segy_sample_formats_and_a_scalar_of_the_wrong_sign(tmp_path, endian, code):
    radar = read_radar(
        write_segy(tmp_path / "a.sgy", TRACES, endian=endian, code=code, scalar=1000)
    )
    np.testing.assert_array_equal(radar["amplitude"], TRACES)
    assert radar["distance"][4] == 1


def test_segy_warns_of_an_interval_cut_to_whole_picoseconds(tmp_path):
    path = written(tmp_path, ".sgy")
    patch(path, 3272, ">d", 0)
    with pytest.warns(AccuracyWarning, match="93 ps.*data.interval"):
        read_radar(path)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("form", ["plain", "windows", "decimal commas", "data frame", "titled"])
def test_a_table_of_traces_as_people_save_it(tmp_path, monkeypatch, form, large):
    if large:
        monkeypatch.setattr(trace_table, "LARGE_BYTES", 0)
        monkeypatch.setattr(trace_table, "PAGE_ROWS", 5)
    rows = [",".join(map(str, trace + 0.5)) for trace in TRACES]
    numbered = [f"{index},{row}" for index, row in enumerate(rows)]
    text = {
        "plain": "\n".join(rows),
        "windows": "\ufeff" + ",\r\n".join(rows) + ",\r\n\r\n",
        "decimal commas": "\n".join(rows).replace(",", ";").replace(".", ","),
        "data frame": "\n".join(["," + ",".join(map(str, range(128))), *numbered]),
        "titled": "\n".join(["Line of Monday", ",".join(f"s{n}" for n in range(128)), *rows]),
    }[form]
    (path := tmp_path / "line.csv").write_text(text, "utf-8", newline="")
    file = open_radar(path, interval=2e-11)
    assert file.count == 12
    np.testing.assert_array_equal(file.amplitude(3, 11), TRACES[3:11] + 0.5)


def test_a_table_needs_an_interval_and_traces_in_rows(tmp_path):
    path = write_csv(tmp_path / "line.csv", TRACES.T)
    with pytest.raises(InputError, match="interval"):
        read_radar(path)
    with pytest.raises(InputError, match="one trace in each row"):
        read_radar(path, interval=2e-11)


def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path):
    path = write_csv(tmp_path / "line.csv", TRACES)
    path.write_text("about " + path.read_text())
    with pytest.raises(InputError, match="line 1"):
        read_radar(path, interval=2e-11)


def test_a_million_traces_open_without_being_read(tmp_path):
    path = written(tmp_path, ".dzt")
    os.truncate(path, 1024 + 256 * 1_000_000)
    read_radar(path)  # so that imports are not counted
    tracemalloc.start()
    radar = read_radar(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2_000_000
    np.testing.assert_array_equal(radar["amplitude"][:12, 2:], TRACES[:, 2:])
    assert radar["distance"][-1] == 0.25 * 999_999


EDITS = st.lists(
    st.tuples(
        st.integers(0, 160) | st.integers(0, 900) | st.integers(3200, 3850),
        st.binary(min_size=1, max_size=4) | st.sampled_from([b"\0" * 4, b"\xff" * 4, b"9e99"]),
    ),
    min_size=1,
    max_size=6,
)


@pytest.mark.parametrize("ending", ENDINGS)
@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("OVERGROUND_FUZZ_EXAMPLES", 60)),
    suppress_health_check=list(HealthCheck),
)
@given(edits=EDITS, length=st.none() | st.integers(0, 6000), in_companion=st.booleans())
def test_damage_gives_a_sound_dataset_or_a_message(tmp_path, ending, edits, length, in_companion):
    path = tmp_path / f"line{ending}"
    if ending == ".dzt":
        write_dzt(path, TRACES, gain_db=(0, 20), low_pass=3e9, spacing=0.1)
        fixes = (f"$GSSIS,{n},0\n{gga(1, 2 + n / 1e5).split('*')[0]}\n" for n in range(5))
        path.with_suffix(".DZG").write_text("".join(fixes))
    else:
        written(tmp_path, ending)
    companion = (HEADERS | {".dzt": ".DZG"}).get(ending, ending)
    victim = path.with_suffix(companion) if in_companion else path
    raw = bytearray(victim.read_bytes())
    for place, replacement in edits:
        place %= len(raw)
        raw[place : place + len(replacement)] = replacement
    victim.write_bytes(raw[:length])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", AccuracyWarning)
        try:
            radar = read_radar(path)
        except InputError as error:
            assert path.name in str(error)
            return
    assert 0 < radar["amplitude"].size <= path.stat().st_size
    assert (np.diff(radar["time"]) > 0).all()
    assert np.isfinite(np.log(radar["gain"])).all()


@pytest.mark.skipif("OVERGROUND_TEST_DATA" not in os.environ, reason="needs the public files")
def test_public_files_of_one_line_agree_between_formats():
    folder = Path(os.environ["OVERGROUND_TEST_DATA"], "radar")
    original, export = read_radar(folder / "LINE00.DT1"), read_radar(folder / "test.sgy")
    np.testing.assert_allclose(export["amplitude"], original["amplitude"] * 50 / 32768, atol=1e-4)
    np.testing.assert_allclose(export["distance"], original["distance"])
    filters = read_radar(folder / "FILE____032.DZT").attrs["filters"]
    assert filters == "IIR high-pass 100 MHz, IIR low-pass 800 MHz"  # usual for its 400 MHz antenna


@pytest.mark.parametrize("large_bytes", [0, 10**6])
@pytest.mark.parametrize("mark", ".,")
def test_a_table_of_traces_may_mark_thousands(tmp_path, monkeypatch, mark, large_bytes):
    monkeypatch.setattr(trace_table, "LARGE_BYTES", large_bytes)
    rows = [";".join(f"{value:,.0f}" for value in trace) for trace in 37 * TRACES]
    (path := tmp_path / "line.csv").write_text("\n".join(rows).replace(",", mark))
    np.testing.assert_array_equal(open_radar(path, interval=2e-11).amplitude(0, 12), 37 * TRACES)


@pytest.mark.parametrize("label", ["s{}", "{}.5"])
def test_named_columns_of_a_table_are_places_and_not_samples(tmp_path, label):
    headings = ["Scan", "Distance (ft)", "Lat", "Lon", *map(label.format, range(128))]
    places = np.array([[500 + n, n * n, -33.9, 18.4] for n in range(12)])
    path = tmp_path / "line.csv"
    np.savetxt(path, np.hstack([places, TRACES]), "%g", ",", header=",".join(headings), comments="")
    radar = read_radar(path, interval=2e-11)
    np.testing.assert_array_equal(radar["amplitude"], TRACES)
    assert radar["distance"][10] == pytest.approx(30.48)
    assert radar["latitude"][0] == -33.9


def test_unnamed_scan_numbers_and_distances_are_not_samples(tmp_path):
    path, scans = tmp_path / "line.csv", np.arange(500, 512)
    np.savetxt(path, np.column_stack([scans, 0.05 * scans, TRACES]), "%g", ",")
    np.testing.assert_array_equal(read_radar(path, interval=2e-11)["amplitude"], TRACES)


def test_a_wide_table_with_traces_in_columns_is_refused(tmp_path):
    time = (np.arange(128) - 30) / 6
    traces = 3000 * (1 - 2 * time**2) * np.exp(-(time**2)) + np.vstack([TRACES, -TRACES])
    assert open_radar(write_csv(tmp_path / "rows.csv", traces), interval=2e-11).count == 24
    with pytest.raises(InputError, match="down its columns"):
        open_radar(write_csv(tmp_path / "columns.csv", traces.T), interval=2e-11)


def segy_at(tmp_path, places, units):
    """Return a SEG-Y file's dataset, with each trace's (scalar, x, y) as given."""
    path = written(tmp_path, ".sgy")
    for trace, (scalar, x, y) in enumerate(places):
        start = 3600 + trace * (240 + 4 * 128)
        for byte, kind, value in (
            (70, ">h", scalar),
            (72, ">i", x),
            (76, ">i", y),
            (88, ">h", units),
        ):
            patch(path, start + byte, kind, value)
    return read_radar(path)


def test_segy_traces_with_no_fix_have_no_place_and_each_has_its_own_scalar(tmp_path):
    places = [(0, 0, 0), *[(-100, 50_000_000 + 25 * n, 560_000_000) for n in range(10)], (0, 0, 0)]
    expected = [np.nan, *(500_000 + 0.25 * np.arange(10)), np.nan]
    np.testing.assert_allclose(segy_at(tmp_path, places, 1)["x"], expected, rtol=1e-12)

    places = [(-100, 0, 0)] + 11 * [(-100, -70 * 360_000, 45 * 360_000)]
    np.testing.assert_allclose(segy_at(tmp_path, places, 2)["latitude"][:2], [np.nan, 45])
    assert "x" not in segy_at(tmp_path, places, 4).coords  # degrees, minutes and seconds

    on_local_grid = segy_at(tmp_path, [(-100, 30 * n, 40 * n) for n in range(12)], 1)
    np.testing.assert_allclose(on_local_grid["y"][:2], [0, 0.4])


def test_distances_on_a_map_go_on_past_a_trace_with_no_fix(tmp_path):
    places = [(1, 500_000 + 3 * n, 5_600_000 + 4 * n) if n != 1 else (1, 0, 0) for n in range(12)]
    segy_at(tmp_path, places, 1)
    np.testing.assert_allclose(distances(open_radar(tmp_path / "line.sgy"))[:3], [0, np.nan, 10])


def test_an_altitude_that_is_cut_off_is_not_used(tmp_path):
    path, whole = written(tmp_path, ".dzt"), gga(50, 4, altitude="545.4")
    cut = whole[: whole.index("545.4") + 2]
    path.with_suffix(".DZG").write_text(f"$GSSIS,0,0\n{whole}\n$GSSIS,11,0\n{cut}")
    assert np.nanmin(read_radar(path)["elevation"]) == 545.4
