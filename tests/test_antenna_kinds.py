"""The seam behind which every antenna stands, and the checks of its keys and files."""

import doctest
import sys
import types
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest

import overground
from antenna_contract import check_antenna
from overground import features
from overground.antennas.base import AntennaModel, Method, Prepared
from overground.antennas.tables import AntennaKeys
from overground.forward import model as model_module
from overground.storage.layout import Constant
from overground_solver.coupling.evaluator import Evaluator
from support import BOWTIE, DIPOLE, POINT, SMALL_HORN, C, joined, sheet, study, write_mesh

RANGES = {"parameters": {"height": [0.3, 0.34], "top_eps_r": [4, 7]}}


def strip(folder, scale=1, **keys):
    mesh = joined(sheet([0, 0, 0], [0.14 * scale, 0, 0], [0, 0.01 * scale, 0], (8, 1)))
    feed = {"start": [0.07 * scale, 0, 0], "end": [0.07 * scale, 0.01 * scale, 0]}
    path = write_mesh(folder / "strip.msh", mesh)
    return {"kind": "mesh", "path": path, "unit": "m", "feeds": [feed]} | keys


def stored_pair(folder, change=lambda gsm: gsm):
    """A stored GSM of two unlike ports."""
    antenna = POINT | {"pair": 0.05, "rotate": [25, 0, 0]}
    gsm = overground.gsm({"antenna": antenna, "frequency": {"values": [1e9]}}).load()
    change(gsm.drop_attrs().assign_attrs(radius=0.025)).to_netcdf(folder / "pair.nc")
    return {"kind": "file", "path": str(folder / "pair.nc")}


@pytest.mark.parametrize("kind", ["hertzian", "dipole", "bowtie", "horn", "mesh", "file"])
def test_every_kind_keeps_the_contract(kind, tmp_path):
    antenna = {
        "hertzian": lambda: POINT | {"pair": 0.1},
        "dipole": lambda: DIPOLE,
        "bowtie": lambda: BOWTIE,
        "horn": lambda: SMALL_HORN,
        "mesh": lambda: strip(tmp_path),
        "file": lambda: stored_pair(tmp_path),
    }[kind]()
    check_antenna(
        study(antenna, frequency=3.5e9 if kind == "horn" else 1e9, sweep=RANGES), tmp_path
    )


class PlaneWave(Evaluator):
    def __init__(self, frequency):
        self.k = 2 * np.pi * frequency / C
        self.s_free, self.error_estimates = np.zeros((1, 1), complex), {}

    def __call__(self, stack, heights):
        index = np.sqrt(stack.permittivity[0])
        return ((1 - index) / (1 + index) * np.exp(-2j * self.k * heights))[..., None, None]


@dataclass(frozen=True)
class Lens(AntennaModel):
    ports, depth, fingerprint = ["1"], 0.0, "lens"

    def method(self, workload):
        return Method("plane wave", reduced=True, memory=0, evaluation_seconds=1e-7)

    def setup_seconds(self, workload):
        return 0

    def prepare(self, workload, frequency):
        evaluator = PlaneWave(frequency)
        return Prepared(evaluator.s_free, {}, evaluator)

    def constants(self):
        return {"focus": Constant(("xyz",), np.zeros(3), "m")}


class LensKeys(AntennaKeys):
    kind: Literal["lens"]

    def build(self, study, frequencies, clearance):
        return Lens()


def test_a_new_kind_needs_only_its_own_file_and_one_line(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lens", types.SimpleNamespace(LensKeys=LensKeys))
    monkeypatch.setitem(features.ANTENNAS, "lens", "lens:LensKeys")
    keys = study({"kind": "lens"}, sweep=RANGES)
    check_antenna(keys, tmp_path)
    with pytest.raises(overground.InputError, match="no generalized scattering matrix"):
        overground.gsm(keys)


@pytest.mark.parametrize(
    ("antenna", "complaint"),
    [
        ({"kind": "bowty"}, "antenna: unknown kind 'bowty'; did you mean 'bowtie'"),
        ({"kind": ["horn"]}, "antenna: unknown kind"),
        ({"length": 1}, "antenna: the key kind is missing; add hertzian, dipole"),
        ("horn", "antenna: should be a table"),
        ({"kind": "dipole", "length": 0.1}, "antenna.width: this key is missing"),
        (DIPOLE | {"length": 140, "width": 6}, 'length is 140 m, or 467 wavelengths.*"140 mm"'),
        (SMALL_HORN | {"aperture": [90, 60]}, 'antenna.aperture is 90 m.*"90 mm"'),
        ({"kind": "file", "path": "a.sph", "radius": 80}, 'antenna.radius is 80 m.*"80 mm"'),
    ],
)
def test_a_bad_table_is_refused_by_its_key(antenna, complaint):
    with pytest.raises(overground.InputError, match=complaint):
        overground.sweep(study(antenna))


def test_a_doubtful_size_is_warned_of(tmp_path):
    for antenna, complaint in (
        (POINT | {"pair": 60}, 'antenna.pair is 60 m.*"60 mm"'),
        (DIPOLE | {"mesh_size": 20}, 'antenna.mesh_size is 20 m.*"20 mm"'),
        (DIPOLE | {"length": "0.14 mm", "width": "0.006 mm"}, "spans only 0.00014 m"),
        (strip(tmp_path, unit="mm"), 'antenna.unit = "mm" the mesh spans 0.00014 m'),
    ):
        with pytest.raises(overground.AccuracyWarning, match=complaint):
            overground.sweep(study(antenna))


def test_a_mesh_in_millimetres_is_not_taken_for_metres(tmp_path):
    with pytest.raises(overground.InputError, match=r'unit = "m" the mesh spans 140 m.*set unit'):
        overground.sweep(study(strip(tmp_path, scale=1000)))


def test_a_stored_gsm_keeps_each_ports_own_impedance_in_any_order(tmp_path):
    def with_impedances(gsm):
        return gsm.assign_attrs(impedances=[50.0, 75.0])

    plain = overground.sweep(study(stored_pair(tmp_path, with_impedances))).load()
    assert list(plain.attrs["impedances"]) == [50, 75]
    antenna = stored_pair(tmp_path, lambda gsm: with_impedances(gsm).isel(port_out=[1, 0]))
    np.testing.assert_allclose(overground.sweep(study(antenna))["s"], plain["s"], atol=1e-12)
    second = overground.sweep(study(antenna | {"ports": ["2"]}))
    assert list(second.attrs["impedances"]) == [75]


def test_one_impedance_serves_all_ports_and_a_wrong_list_is_refused(tmp_path):
    antenna = stored_pair(tmp_path, lambda gsm: gsm.assign_attrs(impedances=75))
    assert list(overground.sweep(study(antenna)).attrs["impedances"]) == [75, 75]
    for wrong in ([50, 75, 100], [50, -75], "50 ohm"):
        antenna = stored_pair(tmp_path, lambda gsm, wrong=wrong: gsm.assign_attrs(impedances=wrong))
        with pytest.raises(overground.InputError, match="ohms for each of its ports"):
            overground.sweep(study(antenna))


def test_the_example_of_the_forward_model_runs():
    failed, attempted = doctest.testmod(model_module)
    assert attempted and not failed
