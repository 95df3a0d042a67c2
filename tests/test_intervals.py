"""Summaries by distance, on made-up surveys whose truth is known."""

import json

import numpy as np
import pytest
import xarray as xr

from overground.output.blocks import flat_values, regions
from overground.output.intervals import intervals
from overground.output.line import distance_along

MODEL = {
    "layers": ["top", "base"],
    "wall": None,
    "vertical": "height",
    "fixed": {},
    "bounds": {"top_thickness": {"low": 0, "high": 1}},
    "order": ["top_thickness"],
}


def survey(thickness, own=1e-3, shared=0.0, status="ok", **coordinates):
    columns = {
        "top_thickness": thickness,
        "top_thickness_std": np.hypot(own, shared),
        "top_thickness_std_shared": shared,
        "status": status,
    }
    return xr.Dataset(
        {name: ("station", np.broadcast_to(v, len(thickness))) for name, v in columns.items()},
        {name: ("station", values) for name, values in coordinates.items()},
        {"model": json.dumps(MODEL)},
    )


def test_the_standard_error_covers_the_truth_when_stations_share_an_error():
    random = np.random.default_rng(1)
    repeats, stations, own, shared = 2000, 25, 2e-3, 1e-3
    # Each interval is a repeat of one experiment, with its own draw of the shared error.
    errors = own * random.normal(size=(repeats, stations)) + shared * random.normal(
        size=(repeats, 1)
    )
    distance = 0.1 * np.arange(errors.size)
    summary = intervals(survey(0.06 + errors.ravel(), own, shared, distance=distance), 2.5)
    assert (summary["stations"] == stations).all()
    misses = abs(summary["top_thickness_mean"] - 0.06) / summary["top_thickness_standard_error"]
    assert 0.94 < (misses < 2).mean() < 0.97
    assert float(summary["top_thickness_spread"].mean()) == pytest.approx(own, rel=0.03)


def test_doubtful_stations_are_counted_but_not_averaged_and_gaps_show():
    status = np.array(["ok", "poor_fit", "ok", "unresolved", "ok"], object)
    result = survey([1.0, 50, 3, 5, 7], status=status, distance=[-1, -0.5, -0.1, 1.2, np.nan])
    summary = intervals(result, 1)
    np.testing.assert_array_equal(summary["start"], [-1, 0, 1])
    np.testing.assert_array_equal(summary["stations"], [3, 0, 1])
    np.testing.assert_array_equal(summary["share_ok"], [2 / 3, np.nan, 0])
    np.testing.assert_array_equal(summary["top_thickness_mean"], [2, np.nan, np.nan])
    # Another parameter is the unresolved one, so the thickness counts.
    result["top_thickness_status"] = result["status"].where(status != "unresolved", "ok")
    result["top_depth"], result["top_depth_std"] = (
        result["top_thickness"],
        result["top_thickness_std"],
    )
    summary = intervals(result, 1)
    assert summary["top_thickness_mean"][2] == summary["top_depth_mean"][2] == 5


def test_an_error_of_unknown_kind_is_not_averaged_down(caplog):
    result = survey(np.ones(100), distance=np.zeros(100)).drop_vars("top_thickness_std_shared")
    assert intervals(result, 1)["top_thickness_standard_error"].item() == pytest.approx(1e-3)
    assert "whole error as shared" in caplog.text


def test_lines_whose_distances_start_anew_are_kept_apart():
    files = np.repeat(["east.DZT", "west.DZT"], 4).astype(object)
    result = survey(np.repeat([1.0, 2.0], 4), distance=np.tile(np.arange(4.0), 2), file=files)
    summary = intervals(result, 10)
    assert summary["file"].values.tolist() == ["east.DZT", "west.DZT"]
    assert summary["top_thickness_mean"].values.tolist() == [1, 2]


def test_distance_follows_positions_across_the_date_line():
    result = survey(np.ones(3), latitude=[60, np.nan, 60], longitude=[179.99, np.nan, -179.99])
    np.testing.assert_allclose(distance_along(result), [0, np.nan, 1116], rtol=0.006)  # WGS 84


@pytest.mark.parametrize("cells", [1, 4, 6, 8, 13, 30, 1000])
def test_blocks_of_any_size_keep_the_order_of_an_array(cells):
    variable = xr.Variable(("a", "b", "c"), np.arange(105).reshape(3, 5, 7))
    blocks = [flat_values(variable, region) for region in regions(variable.sizes, cells)]
    np.testing.assert_array_equal(np.concatenate(blocks), np.arange(105))
