import os
from pathlib import Path

import meshio
import numpy as np
import pytest

import overground
from overground.formats.meshes import read_mesh
from overground.formats.sph import read_sph
from overground.formats.stations import read_stations
from overground.formats.traces import TraceReader
from overground.output.export import export_result
from overground_solver.antenna.gsm import Gsm, minimum_scattering
from support import ROOT, SMALL_HORN, C, sheet, solved, study, whole_matrix, write_touchstone

PUBLIC = Path(os.environ.get("OVERGROUND_TEST_DATA", ROOT.parent / "shared/data"))
needs_public_files = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="the public sample files are not here"
)

SAME = {  # each holds S11 = 0.5j at 1 GHz and −0.1 at 2 GHz
    "plain.s1p": "# GHz S RI R 50\n1 0 0.5\n2 -0.1 0\n",
    "UPPER.S1P": "Made by a VNA\r# r 50 ma mhz s\r2000\t0.1\t180 ! late\r1000\t0.5\t90\r",
    "comma.s1p": "# GHz S RI R 50,0\n1,0 0,0 0,5\n2,0 -0,1 0,0\n",
    "repeated.s1p": "# GHz S RI R 50\n1 0 0.4\n1 0 0.6\n2 -0.1 0\n",
    "z.s1p": f"# GHz Z RI R 25\n1 1.2 1.6\n2 {2 * 0.9 / 1.1} 0\n",
    "y.s1p": f"# GHz Y RI R 50\n1 0.6 -0.8\n2 {1.1 / 0.9} 0\n",
    "noise.s2p": "# GHz S RI R 50\n2 -0.1 0 0 0 0 0 0 0\n1 0 0.5 0 0 0 0 0 0\n1 0.5 0.1 10 0.2\n",
    "two.ts": "[Version] 2.0\n# GHz S DB\n[Number of Ports] 1\n[Number of Frequencies] 2\n[Reference]\n50\n"
    "[Network Data]\n"
    "1 -6.020599913 90\n2 -20 180\n[End]\n",
    "plain.csv": "Frequency (GHz),S11 Real,S11 Imag\n1,0,0.5\n2,-0.1,0\n",
    "rs.csv": "freq[Hz];re:Trc1_S11;im:Trc1_S11;\n1E9;0,0;0,5;\n2E9;-0,1;0,0;\n",
    "pna.csv": '!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),"S21"(DB),"S21"(DEG),"S11"(DB),"S11"(DEG)\n'
    "1e9,1,2,-6.020599913,90\n2e9,3,4,-20,180\nEND\n",
    "units.csv": "Frequency,Re,Im\nMHz,-,-\n1000,0,0.5\n2000,-0.1,0\n",
    "tabs.txt": "Antenna test 3\n\nFREQ/MHZ\tMAGNITUDE\tPHASE (RAD)\n1 000\t0.5\t1.5707963268\n2 "
    "000\t0.1\t3.1415926536\n",
}
REFUSED = [
    ("a.csv", "Frequency (Hz),S11 (dB)\n1e9,-3\n2e9,-4\n", "magnitudes only"),
    ("a.csv", "Frequency (Hz),Data,Data\n1e9,-0.3,0\n2e9,0.4,0\n", "magnitudes only"),
    ("a.csv", "1,0.1,0.5\n2,-0.1,0\n", "frequency has no unit"),
    ("a.csv", "Hz,a,b\n1e9,-3,50\n2e9,-4,60\n", "set data.format"),
    ("a.csv", "Hz,S21 re,S21 im\n1e9,0,1\n2e9,1,0\n", "no trace S11"),
    ("a.csv", "GHz,re,im\n1,0,0.5\n2,oops,0\n3,0,1\n", "line 3"),
    ("a.csv", "GHz,re,im\n1,0,0.5\n#DIV/0!,1,0\n3,0,1\n", "line 3"),
    ("a.s1p", "1 0 0.5\n", "no unit"),
    ("a.s1p", "# GHz S DB R 50\n1 -200 0\n2 -200 0\n", "placeholder"),
    ("a.s1p", "# GHz S RI R 50\n1 0 0.5\n2 0.1", "line 3"),
    ("a.s2p", "# GHz S RI R 50\n1 0 0.5\n2 -0.1 0\n3 0 1\n", "file's ending"),
    ("a.s1p", "\x80\x04\0\0pickle", "not a text file"),
    ("a.s1p", "", "empty"),
    ("a.s2p", "# GHz H RI R 50\n1 1 1 1 1 1 1 1 2\n", "G or H"),
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", SAME)
def test_every_spelling_gives_the_same_trace(tmp_path, name, encoding):
    (tmp_path / name).write_bytes(SAME[name].encode(encoding))
    frequencies, values = TraceReader(impedances=[50])(tmp_path / name)
    assert frequencies.tolist() == [1e9, 2e9]
    np.testing.assert_allclose(values[:, 0], [0.5j, -0.1], atol=1e-9)


@pytest.mark.parametrize(("name", "text", "cause"), REFUSED)
def test_unusable_files_are_refused_with_the_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text, "latin-1")
    with pytest.raises(overground.InputError, match=f"{name}: .*{cause}"):
        TraceReader()(tmp_path / name)


def test_a_two_port_lists_s21_before_s12(tmp_path):
    (tmp_path / "a.s2p").write_text("# GHz S RI R 50\n1 0 0.1 0 0.2 0 0.3 0 0.4\n")
    assert TraceReader(("S21", "S12"))(tmp_path / "a.s2p")[1].tolist() == [[0.2j, 0.3j]]


def test_one_path_data_cannot_change_their_impedance(tmp_path):
    (tmp_path / "a.s2p").write_text("# GHz S RI R 50\n1 0 0.1 0 0.2 0 0 0 0\n")
    assert TraceReader(("S21",), [50])(tmp_path / "a.s2p")[1].item() == 0.2j
    with pytest.raises(overground.InputError, match="cannot be referred to 200"):
        TraceReader(("S21",), [200])(tmp_path / "a.s2p")


@needs_public_files
def test_public_touchstone_files_read_as_scikit_rf_reads_them():
    from skrf.io.touchstone import Touchstone

    for path in [
        *PUBLIC.glob("touchstone/*.s?p"),
        *PUBLIC.glob("touchstone/*.ts"),
        *PUBLIC.glob("plate_sweep/*"),
    ]:
        frequencies, s = Touchstone(path).get_sparameter_arrays()
        row = min(1, s.shape[1] - 1)
        found = TraceReader((f"S{row + 1}1",))(path)
        np.testing.assert_allclose(found[0], np.sort(frequencies), err_msg=path.name)
        np.testing.assert_allclose(
            found[1][:, 0], s[np.argsort(frequencies), row, 0], err_msg=path.name
        )


@needs_public_files
def test_public_csv_files():
    folder = PUBLIC / "instrument_csv"
    for name, reader, options, unit in (
        ("vivaldiOpenAir.csv", TraceReader(), {"delimiter": ";"}, 1),
        (
            "s11ant.csv",
            TraceReader(frequency_unit="MHz"),
            {"delimiter": ",", "comments": "END"},
            1e6,
        ),
    ):
        table, found = (
            np.loadtxt(folder / name, skiprows=1, usecols=(0, 1, 2), **options),
            reader(folder / name),
        )
        np.testing.assert_allclose(
            np.column_stack(found), np.column_stack([unit * table[:, 0], table[:, 1:] @ [1, 1j]])
        )
    assert TraceReader(("R1,1",))(folder / "pna_csv_reim.csv")[1].tolist() == [[3 + 4j], [7 + 8j]]
    for path, reader, cause in (
        (folder / "s11ant.csv", TraceReader(), "no unit"),
        (folder / "ena_S11LOGMAG.CSV", TraceReader(), "magnitudes only"),
        (PUBLIC / "plate_sweep/20.S2P", TraceReader(("S22",)), "placeholder"),
    ):
        with pytest.raises(overground.InputError, match=cause):
            reader(path)


@needs_public_files
@pytest.mark.parametrize(
    ("name", "part", "theta", "size", "phase"),
    [
        ("hertzian_dipole", 0, 90, 188.4, 90),
        ("hertzian_x_dipole", 0, 0, 188.4, -90),
        ("hertzian_y_dipole", 1, 90, 188.4, -90),
        ("dipole", 0, 90, 0.831, 98),
    ],
)
def test_public_sph_files_give_fekos_far_fields(name, part, theta, size, phase):
    frequency, waves = read_sph(PUBLIC / f"spherical_waves/{name}_FarField1_299MHz.sph")[0]
    field = (
        Gsm(frequency, ["1"], np.zeros((1, 1)), waves[:, None], np.eye(1))
        .far_field(np.radians([theta]), np.zeros(1))[part]
        .item()
    )
    assert field == pytest.approx(size * np.exp(1j * np.radians(phase)), rel=2e-3)


@needs_public_files
@pytest.mark.parametrize(
    ("name", "direction"), [("", [0, 0, 1]), ("x_", [1, 0, 0]), ("y_", [0, 1, 0])]
)
def test_public_hertzian_dipoles_echo_like_the_built_in_one(name, direction):
    imported = {
        "kind": "file",
        "path": PUBLIC / f"spherical_waves/hertzian_{name}dipole_FarField1_299MHz.sph",
    }
    np.testing.assert_allclose(
        solved(imported, frequency=C),
        solved({"kind": "hertzian", "direction": direction}, frequency=C),
        atol=1e-8,
    )


def test_a_sph_file_with_a_match_says_what_it_assumes(tmp_path):
    (tmp_path / "a.sph").write_text(
        "title\nname\n4 8 1 1\n\n0 0 0 0 0\n0 0 0 0 0\n\n\n0 0\n0 0 0 0\n1 0.5\n0 0 -1 0\n0 0 1 0\n"
    )
    antenna = {"kind": "file", "path": tmp_path / "a.sph"}
    np.testing.assert_allclose(solved(antenna), solved(), atol=1e-12)
    result = overground.gsm(
        study(
            antenna
            | {"touchstone": write_touchstone(tmp_path / "a.s1p", [0.9e9, 1.1e9], [0.2j, 0.4j])}
        )
    )
    assert (
        result["gamma"].item() == pytest.approx(0.3j)
        and "minimum scattering" in result.attrs["assumption"]
    )
    np.testing.assert_allclose(abs(np.linalg.svd(whole_matrix(result))[1]), 1)


def test_minimum_scattering_is_lossless_and_reciprocal_for_any_pattern():
    gsm = minimum_scattering(
        1e9, np.random.default_rng(0).normal(size=(16, 2)) @ [1, 1j], 0.3 - 0.4j
    )
    matrix = np.block([[gsm.gamma, gsm.transmit.T], [gsm.transmit, gsm.scatter]])
    np.testing.assert_allclose(matrix @ matrix.conj(), np.eye(17), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,time\n1,01/02/2026 10:00\n", "more than one way"),
        ('x,y\n"1,234",2\n', "decimals or thousands"),
        ("x\n1\n2\n", "2 rows for 1 stations"),
    ],
)
def test_an_ambiguous_table_of_stations_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(overground.InputError, match=cause):
        read_stations(tmp_path / "a.csv", 1, [])


@pytest.mark.parametrize("headings", ["Station,Lat (°S),Lon (deg W)", "Station,Lat,Lon\n,S,deg W"])
def test_stations_follow_their_files_names_and_their_hemisphere(tmp_path, headings):
    (tmp_path / "a.csv").write_text(headings + "\nP1,1,71\nP10,10,80\nP2,2,72\n", "utf-8")
    columns = read_stations(tmp_path / "a.csv", 3, [Path(f"P{n}.s1p") for n in (1, 2, 10)])
    assert columns["latitude"].values.tolist() == [-1, -2, -10]
    assert columns["longitude"].values.tolist() == [-71, -72, -80]


def strip_files(folder):
    """One strip of quadrilaterals in millimetres, away from the origin, as different tools save it."""
    points, quads = sheet([10, 20, 30], [140, 0, 0], [0, 10, 0], (14, 2))
    tags = {"gmsh:physical": [np.ones(28, int)], "gmsh:geometrical": [np.ones(28, int)]}
    meshio.gmsh.write(
        folder / "clean.msh", meshio.Mesh(points, [("quad", quads)], cell_data=tags), "2.2", False
    )
    meshio.gmsh.write(folder / "binary.msh", meshio.Mesh(points, [("quad", quads)]), "4.1", True)
    clean = read_mesh(folder / "clean.msh", 1)
    loose = np.where(
        np.arange(56)[:, None, None] % 3, clean.corners, clean.corners[:, ::-1]
    ).reshape(-1, 3)
    soup = [("triangle", np.arange(168).reshape(-1, 3))]
    for name, binary in (("text.STL", False), ("binary.stl", True)):
        meshio.stl.write(folder / name, meshio.Mesh(loose, soup), binary)
    messy = [*soup, ("triangle", [[0, 1, 2], [0, 0, 1]]), ("vertex", [[168]]), ("line", [[168, 0]])]
    meshio.gmsh.write(
        folder / "messy.msh", meshio.Mesh(np.vstack([loose, [900, 0, 0]]), messy), "2.2", False
    )
    cards = [f"GRID,{n + 1},,{x},{y},{z}" for n, (x, y, z) in enumerate(points)] + [
        f"CQUAD4,{n + 1},1,{a},{b},{c},{d}" for n, (a, b, c, d) in enumerate(quads + 1)
    ]
    (folder / "a.bdf").write_bytes("\r\n".join(["$ no bulk line", *cards, "ENDDATA"]).encode())
    return ["clean.msh", "binary.msh", "text.STL", "binary.stl", "messy.msh", "a.bdf"]


def test_a_mesh_gives_the_same_result_in_every_format(here):
    feeds = [{"kind": "lumped", "start": [80, 20, 30], "end": [80, 30, 30]}]
    first, *others = (
        solved({"kind": "mesh", "path": name, "unit": "mm", "feeds": feeds})
        for name in strip_files(here)
    )
    np.testing.assert_allclose(others, [first] * len(others), atol=1e-8)


def test_a_feed_across_half_the_strip_warns(here):
    feeds = [{"start": [80, 20, 30], "end": [80, 25, 30]}]
    with pytest.warns(overground.AccuracyWarning, match="ends inside the metal"):
        solved({"kind": "mesh", "path": strip_files(here)[0], "unit": "mm", "feeds": feeds})


def test_damaged_meshes_are_refused(here):
    (here / "junk.msh").write_text("not a mesh")
    corners = [[0, 0, 0], [2, 0, 0], [1, 1, 0], [1, 0, 0], [1, -1, 0]]
    meshio.stl.write(
        "seam.stl", meshio.Mesh(corners, [("triangle", [[0, 1, 2], [0, 3, 4], [3, 1, 4]])])
    )
    for name, cause in (
        ("junk.msh", "not a Gmsh mesh"),
        ("seam.stl", "middle of another triangle's edge"),
        ("none.stl", "no such file"),
    ):
        with pytest.raises(overground.InputError, match=f"{name}: .*{cause}"):
            read_mesh(here / name, 1)


@pytest.mark.parametrize(
    ("antenna", "name", "feed"),
    [
        (SMALL_HORN, "a.msh", {"kind": "waveguide", "group": "feed1"}),
        (SMALL_HORN, "a.stl", {"kind": "waveguide", "at": [0, 0, 0.035]}),
        ({"kind": "dipole", "length": 0.04, "width": 0.002}, "a.msh", {"group": "feed1"}),
    ],
)
def test_an_exported_antenna_reads_back_as_a_users_mesh(here, antenna, name, feed):
    overground.gsm(study(antenna, frequency=3.5e9), "a.zarr")
    export_result("a.zarr", here / name, [], overwrite=False)
    found = solved({"kind": "mesh", "path": name, "unit": "m", "feeds": [feed]}, frequency=3.5e9)
    np.testing.assert_allclose(found, solved(antenna, frequency=3.5e9), atol=0.005)
