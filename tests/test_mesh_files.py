"""Meshes as different tools save them."""

import struct

import meshio
import numpy as np
import pytest

import overground
from overground.formats.meshes import read_mesh
from overground.output.export import export_result
from support import SMALL_HORN, sheet, solved, study


def strip_files(folder):
    """One strip of quadrilaterals in mm, away from the origin, as different tools save it."""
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


def card(*fields, width=8):
    return f"{fields[0]:<8}" + "".join(f"{field!s:<{width}}" for field in fields[1:]) + "\n"


def large(name, *fields):
    return card(f"{name}*", *fields[:4], width=16) + card("*", *fields[4:], width=16)


def free(*fields):
    return ",".join(map(str, fields)) + "\n"


def tabbed(*fields):
    return "\t".join(map(str, fields)) + "\n"


def square(corners, system="", write=card, extra=()):
    """Grid points 11 to 14, and two triangles of property 7 on them."""
    grids = [write("GRID", 11 + n, system, *corner) for n, corner in enumerate(corners)]
    triangles = [write("CTRIA3", n, 7, 11, 12 + n, 13 + n, *extra) for n in (0, 1)]
    return "".join(grids + triangles)


PLACED = [(4.0, 0.0, 3.0), (0.0, 4.0, 3.0), (-4.0, 0.0, 3.0), (0.0, -4.0, 3.0)]
FLAT = [(x, y, "") for x, y, _ in PLACED]
RAISED = "CORD2R,5,,0.,0.,3.,0.,0.,9.,+1\n+1,1.,0.,5.\n"
BASIC = ",,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n"
POLAR = np.degrees(np.arccos(0.6))
NASTRAN = {  # each is the square PLACED
    "small fields": square(PLACED),
    "large fields": square(PLACED, write=large),
    "free fields in lower case": square(PLACED, write=free).lower(),
    "tabs": square(PLACED, write=tabbed),
    "comments": square(PLACED).replace("\n", "$ a, b\n$ GRID\n"),
    "material angle": square(PLACED, extra=("30.", "0.")),
    "exponents": square(
        [(x, y, z) for (x, y, _), z in zip(PLACED, ["3.D0", ".3+1", "30.-1", "3E+0"], strict=True)]
    ),
    "shifted system": square(FLAT, 5) + RAISED,
    "default system": "GRDSET,,5\n" + RAISED + square(FLAT),
    "turned system in another": RAISED
    + card("CORD2R", 6, 5, "0.", "0.", "0.", "1.", "0.", "0.")
    + card("", "0.", "1.", "0.")
    + square([(y, 0.0, x) for x, y, _ in PLACED], 6),
    "cylindrical": "CORD2C,2" + BASIC + square([(4.0, 90.0 * n, 3.0) for n in range(4)], 2),
    "spherical": "CORD2S,2" + BASIC + square([(5.0, POLAR, 90.0 * n) for n in range(4)], 2, free),
    "system on grids": "GRID,1,,0.,0.,3.\nGRID,2,,0.,0.,4.\nGRID,3,,1.,0.,3.\nCORD1R,9,1,2,3\n"
    + square(FLAT, 9),
    "included": "INCLUDE 'Parts\\\n  Square.bdf'\n",
}


@pytest.mark.parametrize("name", NASTRAN)
def test_every_nastran_spelling_gives_the_same_square(tmp_path, name):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts/Square.bdf").write_text(square(FLAT, 5) + "include system.bdf\n")
    (tmp_path / "Parts/system.bdf").write_text(RAISED)
    (tmp_path / "a.nas").write_text(f"SOL 101\nCEND\nBEGIN BULK\n{NASTRAN[name]}ENDDATA\nGRID,11")
    mesh = read_mesh(tmp_path / "a.nas", 1)
    np.testing.assert_allclose(mesh.vertices, PLACED, atol=1e-12)
    assert mesh.faces["7"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (square(PLACED, 5), "coordinate system 5"),
        (square(FLAT, 5) + RAISED.replace("5,,", "5,5,"), "coordinate system 5"),
        (square(PLACED, extra=("", "0.5")), "ZOFFS"),
        (square(PLACED) + "INCLUDE 'lost.bdf'", "lost.bdf.*no such file"),
        (square(PLACED) + "INCLUDE 'a.nas'", "includes itself"),
        (square(PLACED) + "=,*1,=,*2.", "= is not read"),
        (square(PLACED) + "BEGIN SUPER=1", "another part"),
        (square(PLACED) + "GRID,11,,9.,9.,9.", "11 was defined before"),
        (square(PLACED) + "GRID 15 0 1. 1. 1.", "fields of 8 columns"),
        (square(PLACED) + "CTRIA3,3,7,11,12,99", "vertex that the file lacks"),
    ],
)
def test_nastran_that_cannot_be_placed_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "a.nas").write_text(text)
    with pytest.raises(overground.InputError, match=cause):
        read_mesh(tmp_path / "a.nas", 1)


def test_nastran_says_what_it_may_have_lost(tmp_path, caplog):
    (tmp_path / "a.nas").write_text(f"BEGIN BULK\n{square(PLACED)}CTETRA,5,1,11,12,13,14\n")
    with pytest.warns(overground.AccuracyWarning, match="cut off"):
        read_mesh(tmp_path / "a.nas", 1)
    assert "1 volume element" in caplog.text


def gmsh_4_1(binary):
    """The square PLACED, with parametric nodes. Group 8 holds both triangles, and 9 the second."""

    def row(types, *numbers):
        if binary:
            return struct.pack(f"<{types}", *numbers)
        return " ".join(map(str, numbers)).encode() + b"\n"

    box = [0.0] * 6
    sections = {
        "MeshFormat": b"4.1 1 8\n\1\0\0\0" if binary else b"4.1 0 8",
        "PhysicalNames": b'2\n1 8 "feed"\n2 8 "all metal"',
        "Entities": row("4Q", 0, 1, 2, 0)
        + row("i6dQiQ", 1, *box, 1, 8, 0)
        + row("i6dQiQ", 1, *box, 1, 8, 0)
        + row("i6dQ2iQ", 2, *box, 2, 9, -8, 0),
        "Nodes": row("4Q", 1, 4, 10, 40)
        + row("3iQ", 2, 1, 1, 4)
        + row("4Q", 40, 10, 30, 20)
        + b"".join(row("5d", *corner, 0.5, 0.5) for corner in PLACED),
        "Elements": row("4Q", 3, 3, 1, 3)
        + row("3iQ3Q", 1, 1, 1, 1, 1, 40, 30)
        + row("3iQ4Q", 2, 1, 2, 1, 2, 40, 10, 30)
        + row("3iQ4Q", 2, 2, 2, 1, 3, 40, 30, 20),
    }
    return b"".join(b"$%s\n%s\n$End%s\n" % (k.encode(), v, k.encode()) for k, v in sections.items())


@pytest.mark.parametrize("binary", [False, True])
def test_a_gmsh_entity_is_in_all_of_its_groups(tmp_path, binary):
    (tmp_path / "a.msh").write_bytes(gmsh_4_1(binary))
    mesh = read_mesh(tmp_path / "a.msh", 1)
    np.testing.assert_array_equal(mesh.vertices, PLACED)
    faces = {name: members.tolist() for name, members in mesh.faces.items()}
    assert faces == {"8": [0, 1], "all metal": [0, 1], "9": [1]}
    assert mesh.lines["feed"].tolist() == [[0, 2]]


def binary_stl():
    corners = np.array(PLACED)[[[0, 1, 2], [0, 2, 3]]]
    triangles = [struct.pack("<12fH", 0, 0, 1, *points.ravel(), 0) for points in corners]
    return b"solid but binary".ljust(80) + struct.pack("<I", 2) + b"".join(triangles)


def test_a_binary_stl_may_be_padded_but_not_cut_or_miscounted(tmp_path):
    path = tmp_path / "a.stl"
    for padding in (b"\r\n", bytes(512)):
        path.write_bytes(binary_stl() + padding)
        assert sorted(map(tuple, read_mesh(path, 1).vertices)) == sorted(PLACED)
    for damaged in (binary_stl()[:-20], binary_stl() + binary_stl()[-50:]):
        path.write_bytes(damaged)
        with pytest.raises(overground.InputError, match="header counts 2 triangles"):
            read_mesh(path, 1)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.msh", gmsh_4_1(binary=True)),
        ("a.msh", gmsh_4_1(binary=False)),
        ("a.stl", binary_stl()),
        ("a.nas", NASTRAN["turned system in another"].encode()),
    ],
    ids=["binary Gmsh", "Gmsh", "STL", "NASTRAN"],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_damaged_byte_gives_a_mesh_or_a_message(tmp_path, name, content):
    random = np.random.default_rng(0)
    refused = 0
    for position in random.integers(len(content), size=150):
        damaged = bytearray(content)
        damaged[position] = random.choice(list(b"09-.e \n\0\xff\x7f"))
        (tmp_path / name).write_bytes(damaged)
        try:
            assert np.isfinite(read_mesh(tmp_path / name, 1).vertices).all()
        except overground.InputError:
            refused += 1
    assert refused
