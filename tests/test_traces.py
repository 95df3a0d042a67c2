"""Synthetic traces, against the closed form of a point dipole over metal."""

import csv
import json
import re
import tracemalloc

import numpy as np
import pytest
import segyio
import xarray as xr
from scipy.special import erf

import overground
from overground.formats.radar.reading import read_radar
from overground.output.base import Options, Request
from overground.output.export import export_result
from overground.output.selection import Selection
from overground.output.traces.aliasing import check_decay
from overground.output.traces.pulses import parse_pulse
from overground.output.traces.synthesis import traces
from support import METAL, C, between, study

PEAK = 1e9
RICKER = Options(pulse="1 GHz", echo=True, interval="100 ps")
HEIGHTS = [1.5, 1.8]
BAND = {"start": 20e6, "stop": 3.6e9, "count": 180}


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    address = tmp_path_factory.mktemp("plate") / "plate.zarr"
    keys = study(
        layers=METAL, height=None, frequency=BAND, sweep={"parameters": {"height": HEIGHTS}}
    )
    overground.sweep(keys, address)
    return address


def exported(address, path, *selections, **options):
    export_result(str(address), path, list(selections), overwrite=True, options=Options(**options))
    return np.load(path) if path.suffix == ".npz" else path


def image_echo(time, height):
    """A matched dipole's first echo of a Ricker pulse, from the field of its image.

    With s = jω and the two-way time T, the mutual impedance of two parallel short dipoles over
    their radiation resistance is z = −1.5 exp(−sT) (1/sT + 1/(sT)² + 1/(sT)³) (Balanis, "Antenna
    theory", chapter 4), and the echo is −z/2. Each 1/s integrates the pulse once in time.
    """
    two_way, rate = 2 * height / C, np.pi * PEAK
    u = rate * (time - two_way - np.sqrt(2) / PEAK)
    once = u * np.exp(-(u**2)) / rate
    twice = -np.exp(-(u**2)) / (2 * rate**2)
    thrice = -np.sqrt(np.pi) * (1 + erf(u)) / (4 * rate**3)
    return 0.75 * (once / two_way + twice / two_way**2 + thrice / two_way**3)


def ricker(time):
    u = np.pi * PEAK * (time - np.sqrt(2) / PEAK)
    return (1 - 2 * u**2) * np.exp(-(u**2))


def test_a_ricker_trace_is_the_closed_form(plate, tmp_path):
    arrays = exported(plate, tmp_path / "a.npz", pulse="1 GHz", window="18 ns", interval="25 ps")
    assert arrays["time"][1] == 25e-12 and arrays["amplitude"].shape == (2, 1, 1, 720)
    for trace, height in zip(arrays["amplitude"][:, 0, 0], arrays["height"], strict=True):
        expected = image_echo(arrays["time"], height)
        assert abs(trace - expected).max() < 2e-3 * abs(expected).max()


def test_a_users_pulse_keeps_its_own_clock_and_size(plate, tmp_path):
    time = 40e-12 * np.arange(100)
    rows = [
        f"{1e9 * t - 2:.3f};{3 * v:.6f}".replace(".", ",")
        for t, v in zip(time, ricker(time), strict=True)
    ]
    (tmp_path / "pulse.csv").write_text("\n".join(["Time [ns];Voltage (V)", *rows]))
    with xr.open_dataset(
        exported(plate, tmp_path / "a.nc", pulse=str(tmp_path / "pulse.csv"), window="18 ns")
    ) as file:
        expected = 3 * image_echo(file["time"].values + 2e-9, HEIGHTS[0])
        trace = file["amplitude"].sel(height=HEIGHTS[0]).squeeze()
        assert abs(trace - expected).max() < 2e-3 * abs(expected).max()


def test_segy_is_read_back_by_segyio_and_by_the_radar_reader(plate, tmp_path):
    options = {"pulse": "1GHz", "interval": "19.53125 ps", "window": "15 ns"}
    expected = exported(plate, tmp_path / "a.npz", **options)["amplitude"][:, 0, 0]
    path = exported(plate, tmp_path / "a.sgy", **options)
    with segyio.open(path, ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], expected)
        assert b"Simulated" in file.text[0] and b"PICOSECONDS" in file.text[0]
    radar = read_radar(path)
    np.testing.assert_array_equal(radar["amplitude"], expected)
    assert radar.attrs["interval"] == pytest.approx(19.53125e-12, rel=1e-9, abs=0)
    rows = csv.DictReader((tmp_path / "a_traces.csv").read_text("utf-8-sig").splitlines())
    assert [float(row["height (m)"]) for row in rows] == HEIGHTS


@pytest.mark.parametrize(
    ("selections", "options", "cause"),
    [
        (
            ["frequency=0.8GHz..2.6GHz"],
            {"pulse": "1.5 GHz"},
            "needs frequencies from 230 MHz to 4 GHz",
        ),
        ([], {"pulse": "2 GHz"}, "would change a Ricker pulse of 2 GHz"),
        ([], {"pulse": "1.5"}, "with its unit"),
        ([], {"pulse": "lost.csv"}, "there is no file"),
        ([], {"window": "60 ns"}, "at most 50 ns"),
        ([], {"interval": "200 ps"}, "needs less than 138.9 ps"),
        (["frequency=1GHz"], {"echo": True}, "need a band"),
    ],
)
def test_traces_that_would_be_wrong_are_refused(plate, tmp_path, selections, options, cause):
    with pytest.raises(overground.InputError, match=cause):
        exported(plate, tmp_path / "a.npz", *selections, **options)
    assert not list(tmp_path.iterdir())


def test_a_deep_echo_that_would_fold_back_is_refused_unless_it_is_absorbed(tmp_path):
    def sweep(sigma, count):
        layers = [{"name": "ice", "eps_r": 4, "sigma": sigma, "thickness": 1.2}, {"eps_r": 6}]
        band = {"start": 1e9, "stop": 1.5e9, "count": count}
        overground.sweep(study(layers=layers, frequency=band), tmp_path / "a.zarr", overwrite=True)
        return exported(tmp_path / "a.zarr", tmp_path / "a.npz", pulse="band")

    with pytest.raises(overground.InputError, match=r"frequency\.count = (\d+)") as refusal:
        sweep(0, 12)
    arrays = sweep(0, int(re.search(r"= (\d+)", str(refusal.value))[1]))
    late = arrays["time"] > 16e-9
    arrival = arrays["time"][late][abs(arrays["amplitude"][0, 0, late]).argmax()]
    assert arrival == pytest.approx(6e-9 + 2 * (0.3 + 2 * 1.2) / C, abs=0.4e-9)
    assert np.isfinite(sweep(0.1, 12)["amplitude"]).all()


@pytest.mark.parametrize(("quality", "rings"), [(10, False), (60, True)])
def test_a_resonance_that_outlasts_the_period_is_refused(quality, rings):
    """Its envelope falls as exp(−πft/Q): after 25 ns, to 0.04 % or to 27 %."""
    frequencies = np.arange(40e6, 3.6e9, 40e6)
    s = 1 / (1 + 1j * quality * (frequencies / PEAK - PEAK / frequencies))
    try:
        check_decay(s, frequencies, parse_pulse("1 GHz", frequencies), 2e-9)
    except overground.InputError as error:
        assert rings and "still ring" in str(error)
    else:
        assert not rings


def test_a_pulse_radar_with_damped_spectra_records_the_closed_form(plate, tmp_path):
    """A made-up calibration, whose b is a Ricker pulse, on other frequencies than the sweep's."""
    window, damping = 17e-9, 2 / 17e-9
    frequencies = np.arange(1, 56) / window
    time = 10e-12 * np.arange(400)
    b = 10e-12 * np.exp(-np.outer(damping + 2j * np.pi * frequencies, time)) @ ricker(time)
    terms = {"a": 0.01 * b, "b": b, "c": 0 * b}
    attrs = dict(xr.open_zarr(plate).attrs, job="invert", pulse_interval=50e-12, pulse_scale=1.0)
    attrs |= {"pulse_start": -0.5e-9, "pulse_window": window, "pulse_damping": damping}
    xr.Dataset(
        {f"calibration_{n}": (("frequency", "s_parameter"), v[:, None]) for n, v in terms.items()},
        {"frequency": frequencies, "s_parameter": np.array(["S11"], object)},
        attrs,
    ).to_zarr(radar := tmp_path / "radar.zarr", consolidated=False, write_empty_chunks=True)

    whole = exported(plate, tmp_path / "a.npz", instrument=str(radar), window="15 ns")
    echoes = exported(plate, tmp_path / "b.npz", instrument=str(radar), window="15 ns", echo=True)
    for trace, height in zip(echoes["amplitude"][:, 0], HEIGHTS, strict=True):
        expected = image_echo(echoes["time"], height)
        assert abs(trace - expected).max() < 0.01 * abs(expected).max()
    direct = (whole["amplitude"] - echoes["amplitude"])[0, 0]
    np.testing.assert_allclose(direct, 0.01 * ricker(whole["time"]), atol=1e-4)


def test_memory_does_not_grow_with_the_number_of_traces(tmp_path):
    band = {"start": 1e9, "stop": 2e9, "count": 16}
    table = {"count": 12_000, "parameters": between(height=(0.2, 0.3))}
    overground.sample(
        study(layers=[{"eps_r": 4}], frequency=band, sample=table), tmp_path / "a.zarr"
    )
    peaks = []
    for last in (3_999, 11_999):
        tracemalloc.start()
        arrays = exported(
            tmp_path / "a.zarr", tmp_path / "a.npz", f"sample=..{last}", interval="15 ps"
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
    amplitude = arrays["amplitude"][:, 0, 0]
    assert amplitude.shape == (12_000, 1000)
    arrival = arrays["time"][abs(amplitude).argmax(axis=1)]
    np.testing.assert_allclose(arrival, 3e-9 + 2 * arrays["height"] / C, atol=0.25e-9)


def slab_on_metal(eps_r, thickness, height, step):
    """A made-up sweep: a plane wave's echo, which the antenna sends back down in part."""
    frequencies = np.arange(step / 2, 3.3e9, step)
    k, index = 2 * np.pi * frequencies / C, np.sqrt(eps_r)
    surface, round_trip = (1 - index) / (1 + index), np.exp(-2j * k * index * thickness)
    echo = (surface - round_trip) / (1 - surface * round_trip) * np.exp(-2j * k * height)
    s = xr.DataArray(echo / (1 - 0.1 * echo), {"frequency": frequencies})
    s = s.expand_dims(port_out=["1"], port_in=["1"], axis=(1, 2))
    layers = [{"name": "slab", "eps_r": eps_r, "thickness": thickness}, *METAL]
    model = {"layers": ["slab"], "wall": "pec", "vertical": "height", "fixed": {}}
    attrs = {"job": "sweep", "study": json.dumps(study(layers=layers, height=height))}
    attrs["model"] = json.dumps(model | {"bounds": {}, "order": []})
    return Request("", xr.Dataset({"s": s, "s_free": 0 * s}, attrs=attrs), Selection(), RICKER)


def test_traces_that_are_let_through_hold_no_folded_echo():
    """Slabs on metal ring for long. Coarse steps must be refused, or agree with fine ones."""
    random = np.random.default_rng(0)
    errors, refused = [], 0
    for ground in random.uniform([2, 0.01, 0.1], [30, 0.15, 0.6], (6, 3)).tolist():
        fine = traces(slab_on_metal(*ground, 4e6))["amplitude"].values.ravel()
        for step in (15e6, 25e6, 40e6, 60e6):
            try:
                coarse = traces(slab_on_metal(*ground, step))["amplitude"].values.ravel()
            except overground.InputError:
                refused += 1
            else:
                errors.append(abs(coarse - fine[: len(coarse)]).max() / abs(fine).max())
    assert max(errors) < 0.01 and min(refused, len(errors)) >= 5
