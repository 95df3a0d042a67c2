"""The interactive report, in headless Chromium where there is one. Only local files are opened."""

import base64
import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr

import overground
from overground.output.base import Destination, Options, Request
from overground.output.plot import plot_result
from overground.output.report.page import write_report
from overground.output.selection import Selection
from overground.output.thinning import MAX_FLAGGED, MAX_ORDINARY, notable_stations
from support import BAND, DIPOLE, between, study

MARKUP = "</script><img src=x onerror=alert(1)> $$x^$$ {{ 1 }} & 'ü'"
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1366,900",
]


def made_up_survey(count, frequencies=24):
    """An inversion's result with two plane-wave echoes. Station 3 is ambiguous, and 5 is unread."""
    random = np.random.default_rng(0)
    band = np.linspace(0.8e9, 2.6e9, frequencies)
    thickness = (
        0.08 + 0.02 * np.sin(9 * np.arange(count) / count) + 1e-3 * random.normal(size=count)
    )
    fit = 0.01 + 0.003 * np.exp(-2j * np.pi * np.outer(15.6e-9 * thickness, band))
    fit = (fit * np.exp(-2j * np.pi * band * 2e-9))[..., None]
    status, note = np.full(count, "ok", object), np.full(count, "", object)
    status[[3, 5]], note[3] = ["ambiguous", "bad_data"], MARKUP
    thickness[5] = fit[5] = np.nan
    rival = np.where(status == "ambiguous", 0.123, np.nan)
    metres, spectra = {"units": "m"}, ("station", "frequency", "s_parameter")
    variables = {
        "top_thickness": ("station", thickness, metres),
        "top_thickness_std": ("station", np.full(count, 1e-3), metres),
        "top_thickness_rival": ("station", rival, metres),
        "covariance": (("station", "parameter", "parameter_2"), np.full((count, 1, 1), 1e-6)),
        "misfit": ("station", thickness / thickness),
        "misfit_rival": ("station", rival / 0.12),
        "status": ("station", status),
        "note": ("station", note),
        "s_fit": (spectra, fit),
        "s_data": (spectra, fit + 1e-4 * random.normal(size=fit.shape)),
        "s_free": (spectra[1:], np.zeros((frequencies, 1), complex)),
        "noise": (spectra[1:], np.full((frequencies, 1), 1e-4)),
    }
    coordinates = {
        "station": np.arange(count),
        "distance": ("station", 0.5 * np.arange(count), metres),
        "latitude": ("station", 52 + 4e-6 * np.arange(count)),
        "longitude": ("station", 5 + 3e-6 * np.arange(count)),
        "file": ("station", np.full(count, MARKUP, object)),
        "frequency": ("frequency", band, {"units": "Hz"}),
        "s_parameter": ["S11"],
        "parameter": ["top_thickness"],
        "parameter_2": ["top_thickness"],
    }
    model = {"layers": ["top", "base"], "wall": None, "vertical": "height", "fixed": {}}
    model |= {"bounds": between(top_thickness=(0.02, 0.2)), "order": ["top_thickness"]}
    attrs = {"job": "invert", "complete": True, "diagnosis": MARKUP, "model": json.dumps(model)}
    return xr.Dataset(variables, coordinates, attrs | {"study": json.dumps({MARKUP: MARKUP})})


def report_of(result, path):
    write_report(Request("made-up.zarr", result, Selection(), Options()), Destination(path, False))
    return path


def test_thinning_keeps_the_extremes_and_the_flagged_stations():
    result = made_up_survey(50_000, frequencies=1)
    spikes, flagged = [7, 20_001, 33_333], np.arange(100, 50_000, 17)
    result["top_thickness"][spikes] += np.array([0.01, -0.01, 0.01])  # of their stretches only
    result["status"][flagged] = "poor_fit"
    kept = notable_stations(result, np.array([12_345]))
    assert {0, 3, 5, 12_345, 49_999, *spikes, *flagged} <= set(kept)
    assert len(kept) < MAX_ORDINARY + len(flagged)
    result["status"][10_000:40_000] = "poor_fit"
    result["status"][25_000] = "at_bound"
    kept = notable_stations(result, np.array([], int))
    assert {3, 5, 25_000} <= set(kept) and len(kept) < MAX_ORDINARY + MAX_FLAGGED


def test_the_report_of_a_long_survey_stays_small(tmp_path):
    result = made_up_survey(100_000)
    result["status"][::2] = "poor_fit"
    path = report_of(result, tmp_path / "a.html")
    assert path.stat().st_size < 25e6
    assert "of the 50,002 flagged stations" in path.read_text("utf-8")


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def wait_for(self, expression):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.driver, 60, 0.05).until(lambda _: self.value(expression))

    def value(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def open(self, path):
        self.driver.get(path.as_uri())
        self.wait_for("document.body.dataset.ready")

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def pointer_at(self, figure, x, y):
        """Return the mouse, moved to a place in a figure's own coordinates."""
        from selenium.webdriver import ActionChains

        left, top = self.driver.execute_script(
            """const view = Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name(arguments[0]));
            view.el.scrollIntoView({block: "center"});
            const box = view.el.getBoundingClientRect();
            return [box.left + view.frame.x_scale.compute(arguments[1]),
                    box.top + view.frame.y_scale.compute(arguments[2])];""",
            f"figure{figure}",
            x,
            y,
        )
        mouse = ActionChains(self.driver, duration=0)
        mouse.w3c_actions.pointer_action.move_to_location(round(left), round(top))
        return mouse

    def figure(self, number):
        return f"Bokeh.documents[0].get_model_by_name('figure{number}')"

    def problems(self):
        """Return the console's errors, and whatever the page tried to load."""
        errors = [line for line in self.driver.get_log("browser") if line["level"] == "SEVERE"]
        return errors + self.value("performance.getEntriesByType('resource').map(one => one.name)")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    program, driver_program = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver_program):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (*FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('browser')}"):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium does not start as root otherwise
    with webdriver.Chrome(options, webdriver.ChromeService(driver_program)) as driver:
        yield Browser(driver)


def test_a_click_shows_the_station_and_text_stays_text(browser, tmp_path):
    result = made_up_survey(40)
    browser.open(report_of(result, tmp_path / "a.html"))
    browser.pointer_at(0, 1.5, 30).click().perform()  # the section
    browser.wait_for("document.getElementById('station-status').textContent == 'ambiguous'")
    assert browser.find("#station-name").text == f"Station 3 ({MARKUP})"
    assert browser.find("#station-note").text == browser.find("#diagnosis li").text == MARKUP
    thickness = 1e3 * result["top_thickness"].values
    assert f"{thickness[3]:.1f} ± 1.0 mm 123.0" in browser.find("#station-values").text
    fit = browser.value(f"{browser.figure(1)}.renderers[0].data_source.get_array('measured')")
    np.testing.assert_allclose(fit, 20 * np.log10(abs(result["s_data"][3, :, 0])), atol=0.01)

    browser.find("#next-flagged").click()
    assert browser.find("#station-status").text == "bad_data"
    browser.pointer_at(2, 5 + 3e-6 * 30, 52 + 4e-6 * 30).click().perform()  # the map
    browser.wait_for("document.getElementById('station-name').textContent.startsWith('Station 30')")
    assert browser.value(f"{browser.figure(3)}.center.at(-1).location") == 15

    drag = browser.pointer_at(3, 5, 3).click_and_hold()  # a radargram
    drag.move_by_offset(60, 0).move_by_offset(60, 0).release().perform()
    browser.wait_for(f"{browser.figure(0)}.x_range.end < 12")
    browser.pointer_at(0, 6, 30).double_click().perform()
    browser.wait_for(f"{browser.figure(6)}.x_range.end == 19.75")

    pdf = base64.b64decode(browser.driver.print_page())
    assert pdf.count(b"/Subtype /Image") >= 7
    assert browser.problems() == []


def test_a_slider_shows_its_own_ground(browser, tmp_path):
    grid = {"height": [0.4, 0.2, 0.3], "top_thickness": [0.03, 0.06]}
    s = overground.sweep(study(frequency=BAND, sweep={"parameters": grid}), tmp_path / "a.zarr")[
        "s"
    ]
    plot_result(str(tmp_path / "a.zarr"), tmp_path / "a.html", [], overwrite=False)
    browser.open(tmp_path / "a.html")
    browser.find(".sliders input").send_keys("\ue014")  # the right arrow
    assert browser.find(".sliders").text.splitlines() == ["height 400 mm", "top thickness 30 mm"]
    shown = browser.value(f"{browser.figure(0)}.renderers[0].data_source.get_array('S')")
    expected = 20 * np.log10(abs(s.sel(height=0.4, top_thickness=0.03).squeeze()))
    np.testing.assert_allclose(shown, expected, atol=1e-4)
    assert browser.problems() == []


@pytest.mark.parametrize(
    ("job", "words"), [("gsm", "Match in free"), ("sample", "Echo of 20 cases")]
)
def test_an_antenna_and_a_sample_open_without_errors(browser, tmp_path, job, words):
    table = {"count": 20, "parameters": between(height=(0.2, 0.4))}
    getattr(overground, job)(
        study(DIPOLE, frequency=[0.9e9, 1e9], sample=table), tmp_path / "a.zarr"
    )
    plot_result(str(tmp_path / "a.zarr"), tmp_path / "a.html", [], overwrite=False)
    browser.open(tmp_path / "a.html")
    assert words in browser.find("main").text
    assert browser.problems() == []
