"""Analysers' files and spherical-wave files, as instruments and people save them."""

import os
from pathlib import Path

import numpy as np
import pytest

import overground
from overground import features
from overground.formats.analyser import Hints
from overground.formats.sph import read_sph
from overground.formats.traces import TraceReader
from overground_solver.antenna.gsm import Gsm, minimum_scattering
from support import ROOT, C, noise, solved, study, whole_matrix, write_touchstone

PUBLIC = Path(os.environ.get("OVERGROUND_TEST_DATA", ROOT.parent / "shared/data"))
needs_public_files = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="the public sample files are not here"
)

AT_150 = (30 + 40j - 150) / (30 + 40j + 150)  # 30 + 40j Ω reflects 0.5j at 50 Ω
SAME = {  # each holds S11 = 0.5j at 1 GHz and −0.1 at 2 GHz
    "plain.s1p": "# GHz S RI R 50\n1 0 0.5\n2 -0.1 0\n",
    "UPPER.S1P": "Made by a VNA\r# r 50 ma mhz s\r2000\t0.1\t180 ! late\r1000\t0.5\t90\r",
    "comma.s1p": "# GHz S RI R 50,0\n1,0 0,0 0,5\n2,0 -0,1 0,0\n",
    "repeated.s1p": "# GHz S RI R 50\n1 0 0.4\n1 0 0.6\n2 -0.1 0\n",
    "z.s1p": f"# GHz Z RI R 25\n1 1.2 1.6\n2 {2 * 0.9 / 1.1} 0\n",
    "y.s1p": f"# GHz Y RI R 50\n1 0.6 -0.8\n2 {1.1 / 0.9} 0\n",
    "noise.s2p": "# GHz S RI R 50\n2 -0.1 0 0 0 0 0 0 0\n1 0 0.5 0 0 0 0 0 0\n1 0.5 0.1 10 0.2\n",
    "two.ts": "[Version] 2.0\n# GHz S DB\n[Number of Ports] 1\n"
    "[Number of Frequencies] 2\n[Reference]\n50\n"
    "[Network Data]\n"
    "1 -6.020599913 90\n2 -20 180\n[End]\n",
    "plain.csv": "Frequency (GHz),S11 Real,S11 Imag\n1,0,0.5\n2,-0.1,0\n",
    "rs.csv": "freq[Hz];re:Trc1_S11;im:Trc1_S11;\n1E9;0,0;0,5;\n2E9;-0,1;0,0;\n",
    "pna.csv": "!CSV A.01.01\n\nBEGIN CH1_DATA\n"
    'Freq(Hz),"S21"(DB),"S21"(DEG),"S11"(DB),"S11"(DEG)\n'
    "1e9,1,2,-6.020599913,90\n2e9,3,4,-20,180\nEND\n",
    "units.csv": "Frequency,Re,Im\nMHz,-,-\n1000,0,0.5\n2000,-0.1,0\n",
    "tabs.txt": "Antenna test 3\n\nFREQ/MHZ\tMAGNITUDE\tPHASE (RAD)\n1 000\t0.5\t1.5707963268\n2 "
    "000\t0.1\t3.1415926536\n",
    "touchstone.txt": "! renamed\n# GHz S RI R 50\n1 0 0.5\n2 -0.1 0\n",
    "three ports.dat": "# GHz S RI\n1 0 .5 0 0 0 0\n0 0 0 0 0 0\n0 0 0 0 0 0\n"
    "2 -.1 0 0 0 0 0\n0 0 0 0 0 0\n0 0 0 0 0 0\n",
    "each port.s2p": "# GHz S RI R 50 50\n1 0 .5 0 0 0 0 0 0\n2 -.1 0 0 0 0 0 0 0\n",
    "information.ts": "[Version] 2.1\n# GHz S RI R 5000e-2\n[Number of Ports] 1\n"
    "[Begin Information]\n[Made by] 3 people\n[End Information]\n[Network Data]\n1 0 .5\n2 -.1 0\n",
    "librevna.csv": "Frequency (GHz),S11_Magnitude,S11_Phase,S11_Unwrapped Phase,S11_VSWR\n"
    "1,-6.020599913,90,-270,3\n2,-20,180,-540,1.2\n",
    "hfss.csv": '"f0 [GHz]","Freq [GHz]","dB(S(1,1)) []","cang_deg(S(1,1)) [deg]"\n'
    "5,1,-6.020599913,90\n5,2,-20,180\n",
    "terminal.csv": '"Freq [GHz]","mag(St(T1,T1)) []","ang_rad(St(T1,T1)) [deg]"\n'
    "1,0.5,90\n2,0.1,180\n",
    "cst.txt": '#Parameters = {h=1}\n#"Frequency / GHz"\t'
    '"S1,1 [Real Part]"\t"S1,1 [Imaginary Part]"'
    '\t"Ref.Imp. [Real Part]"\t"Ref.Imp. [Imaginary Part]"\n#-----\n'
    f"1\t{AT_150.real}\t{AT_150.imag}\t150\t0\n2\t-0.1\t0\t50\t0\n",
    "loss.csv": "GHz,S11 Return Loss (dB),S11 Phase (deg)\n1,6.020599913,90\n2,20,180\n",
    "loss as gain.csv": "GHz,Return loss,Phase\n1,-6.020599913,90\n2,-20,180\n",
    "pandas.csv": ",Frequency (GHz),S11\n0,1.0,0.5j\n1,2.0,(-0.1+0j)\n",
    "matlab.csv": "f (GHz),S21,S11\n1,1+1i,0 + 0.5i\n2,1-1i,-0.1\n",
    "numpy.txt": "# GHz S11\n (1e+00+0e+00j)  (0e+00+5e-01j)\n (2e+00+0e+00j)  (-1e-01+-0e+00j)\n",
    "channels.csv": "BEGIN CH1_DATA\nFreq(Hz),S21(REAL),S21(IMAG)\n5e9,1,2\n6e9,3,4\nEND\n\n"
    "BEGIN CH2_DATA\nFreq(Hz),S11(REAL),S11(IMAG)\n1e9,0,0.5\n2e9,-0.1,0\nEND\n",
    "titled.txt": "# S21\nGHz,re,im\n1,1,2\n2,3,4\n# S11\n1,0,0.5\n2,-0.1,0\n",
    "long.csv": "GHz,Parameter,re,im\n1,S21,1,2\n1,S11,0,0.5\n2,S21,3,4\n2,S11,-0.1,0\n",
    "settings.csv": "Model,A,B\nRange,1e9,2e9\n2,201\n\nGHz,re,im\n1,0,0.5\n2,-0.1,0\n",
    "phase first.csv": "GHz,Phase (°),|S_11| (dB)\n1,90,-6.020599913\n2,180,-20\n",
    "two displays.csv": "GHz,Trc1_S11 (dB),Trc2_S11 (deg)\n1,-6.020599913,90\n2,-20,180\n",
    "other channel.csv": "GHz,S21 dB\n1,-3\n2,-4\n\nGHz,S11 re,S11 im\n1,0,0.5\n2,-0.1,0\n",
    "pages.csv": "GHz,re,im\n1,0,0.5\nGHz,re,im\n2,-0.1,0\n",
    "memory.csv": "freq[GHz];re:Mem2_S11;im:Mem2_S11;re:Trc1_S11;im:Trc1_S11\n"
    "1;1;1;0;0.5\n2;1;2;-0.1;0\n",
}
# Samples for the contract of a reader that must be given as bytes.
BINARY = {"wide.s1p": "# GHz S RI R 50\n1 0 0.5\n2 -0.1 0\n".encode("utf-16")}
REFUSED = [
    (
        "a.csv",
        "# Trace 1\nGHz,re,im\n1,0,.1\n# Trace 2\nGHz,re,im\n1,0,.2\n",
        "'TRACE 1' 'TRACE 2'",
    ),
    (
        "a.csv",
        "Freq1 GHz,S21 re,S21 im,Freq2 GHz,S11 re,S11 im\n1,0,1,2,0,1\n",
        "other frequencies",
    ),
    ("a.s1p", "# s S RI R 50\n0 0.1 0.2\n1 0.1 0.3\n", "sweep in time"),
    ("a.txt", "# ns S RI R 50\n0 0.1 0.2\n1 0.1 0.3\n", "sweep in time"),
    ("a.s1p", "# dBm S RI R 50\n0 0.1 0.2\n1 0.1 0.3\n", "sweep in power"),
    ("a.csv", "Stimulus (s),re,im\n0,0.1,0.2\n1,0.1,0.3\n", "sweep in time"),
    ("a.csv", "Time,re,im\n0,0.1,0.2\n1,0.1,0.3\n", "sweep in time"),
    ("a.csv", "dBm,GHz,re,im\n-9,1,0.1,0.2\n0,1,0.1,0.3\n", "in time or power"),
    ("a.s1p", "# GHz S RI\n1 0 .1\n2 0 .2\n1 0 .3\n2 0 .4\n", "holds 2 sweeps"),
    ("a.s1p", "# GHz S RI\n1 0 .1\n1 0 .2\n2 0 .3\n2 0 .4\n", "several sweeps, or.*rounded"),
    ("a.s1p", "# GHz S RI\n1 0 .1\n# MHz S RI\n2 0 .2\n", "options change"),
    ("a.s1p", "# GHz S MA\n1 -6 90\n2 -20 180\n", "write DB"),
    ("a.s1p", "# GHz S RI R 0\n1 0 .1\n", "above 0"),
    ("a.s1p", "# GHz S RI\n1 0 .1\n! Port Impedance 70 0\n2 0 .1\n", "line 4.*Port Impedance"),
    (
        "a.ts",
        "[Version] 2.0\n# GHz S RI\n[Number of Ports] 1\n[Number of Frequencies] 3\n"
        "[Network Data]\n1 0 .1\n2 0 .2\n",
        "2 frequencies where its header says 3",
    ),
    ("a.csv", 'Freq [GHz],"re(Z(1,1))","im(Z(1,1))"\n1,50,9\n2,40,3\n', "not an S-parameter"),
    ("a.csv", "GHz,S11 re a,S11 im a,S11 re b,S11 im b\n1,0,.1,0,.2\n", "S11 stands 2 times"),
    ("a.csv", "GHz,S11 re,S11 im,S11 re,S11 im\n1,0,.1,0,.2\n", "several traces or sweeps"),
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


@pytest.mark.parametrize("reference", features.ANALYSER_FORMATS)
def test_each_format_keeps_the_contract_of_a_reader(tmp_path, reference):
    read = features.load(reference)
    read_files = 0
    for name, content in ({name: text.encode() for name, text in SAME.items()} | BINARY).items():
        (tmp_path / name).write_bytes(content)
        try:
            blocks = read(tmp_path / name, Hints()) or []
        except overground.InputError:
            continue  # a file of another format
        read_files += bool(blocks)
        for block in blocks:
            rows = len(block.frequencies)
            assert rows and np.isfinite(block.frequencies).all()
            assert all(name == name.upper() for name in block.traces)
            assert all(t.shape == (rows,) and t.dtype == complex for t in block.traces.values())
            assert all(len(cells) == rows for cells in block.labels.values())
            assert block.reference is None or (block.reference.ndim, len(block.reference)) == (
                2,
                rows,
            )
    assert read_files, "add a file of this format to SAME, or its bytes to BINARY"


def test_a_damaged_file_gives_a_trace_or_a_message(tmp_path):
    random = np.random.default_rng(0)
    outcomes = set()
    for name, text in SAME.items():
        for position in random.integers(len(text), size=30):
            slip = random.choice(["", "9", "-", ",", ";", "\n", " ", '"', "#", "!", "[", "e", "j"])
            rest = text[position + 1 :] if random.random() < 0.8 else ""
            (tmp_path / name).write_text(text[:position] + slip + rest)
            try:
                frequencies, values = TraceReader(impedances=[50])(tmp_path / name)
                outcomes.add(values.shape == (len(frequencies), 1))
            except overground.InputError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("order", ["21_12", "12_21"])
@pytest.mark.parametrize("triangle", ["Lower", "Upper"])
def test_a_triangular_matrix_is_symmetric(tmp_path, order, triangle):
    (tmp_path / "a.ts").write_text(
        f"[Version] 2.0\n# GHz S RI\n[Number of Ports] 2\n[Two-Port Data Order] {order}\n"
        f"[Matrix Format] {triangle}\n[Network Data]\n1 0 .1 0 .2 0 .3\n[End]\n"
    )
    values = TraceReader(("S11", "S21", "S12", "S22"))(tmp_path / "a.ts")[1]
    assert values.tolist() == [[0.1j, 0.2j, 0.2j, 0.3j]]


@pytest.mark.parametrize("definition", ["", "! S-parameter uses the power definition\n"])
def test_a_complex_port_impedance_follows_the_files_waves(tmp_path, definition):
    load, port = 30 + 40j, 80 - 25j
    s = (load - (port.conjugate() if definition else port)) / (load + port)
    (tmp_path / "a.s1p").write_text(
        f"{definition}# GHz S RI\n1 {s.real} {s.imag}\n! Gamma ! 0 20\n! Port Impedance80 -25\n"
    )
    assert TraceReader(impedances=[50])(tmp_path / "a.s1p")[1].item() == pytest.approx(0.5j)


@pytest.mark.parametrize(
    "comment",
    ["20 0 60 0\n!  90 0", "20 0 0 0 0 0\n! 0 0 60 0 0 0\n! 0 0 0 0 90 0\n! Gamma 1\n! 2"],
)
def test_port_impedances_may_run_over_several_lines(tmp_path, comment):
    impedances = np.array([[70 + 9j, 20, 5j], [20, 40 - 30j, 8], [5j, 8, 55]])

    def scattering(references):
        z = impedances / np.sqrt(np.outer(references, references))
        return (z - np.eye(3)) @ np.linalg.inv(z + np.eye(3))

    rows = [" ".join(map(str, row.view(float))) for row in scattering([20, 60, 90])]
    text = "# GHz S RI\n1 " + "\n".join(rows) + f"\n! Port Impedance {comment}\n"
    (tmp_path / "a.s3p").write_text(text)
    values = TraceReader(("S11", "S32"), [50])(tmp_path / "a.s3p")[1]
    np.testing.assert_allclose(values[0], scattering([50, 50, 50])[[0, 2], [0, 1]])


def test_a_differential_port_has_twice_the_impedance(tmp_path):
    (tmp_path / "a.ts").write_text(
        "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
        "[Mixed-Mode Order] C1,2 D1,2\n[Network Data]\n1 .9 0 .1 0 .1 0 0 .2\n[End]\n"
    )
    assert TraceReader(impedances=[100])(tmp_path / "a.ts")[1].item() == 0.2j


@pytest.mark.parametrize(
    ("frequencies", "sweeps"),
    [
        ([1, 2, 3, 1, 2, 3], [[1, 2, 3], [4, 5, 6]]),
        ([3, 2, 1, 3, 2, 1], [[3, 2, 1], [6, 5, 4]]),
        ([1, 2, 3, 3, 2, 1], [[1, 2, 3], [6, 5, 4]]),
        ([1, 2, 3, 4, 5, 1, 2], [[1, 2, 3, 4, 5], [6, 7]]),
        ([2, 3, 4, 1, 2, 3, 4], [[1, 2, 3], [4, 5, 6, 7]]),
        ([1, 2, 2, 3, 1, 2, 2, 3], [[1, 2.5, 4], [5, 6.5, 8]]),
        ([1, 2, 3, 4, 5, 1.01, 2.01, 3.01, 4.01, 5.01], [[1, 2, 3, 4, 5], [6, 7, 8, 9, 10]]),
        ([3, 4, 5, 1, 2, 3], [[4, 5, 3.5, 2, 3]]),
        ([4, 1, 3, 2, 5], [[2, 4, 3, 1, 5]]),
    ],
)
def test_only_the_edges_of_segments_are_averaged(tmp_path, frequencies, sweeps):
    rows = [f"{frequency} 0 {row}" for row, frequency in enumerate(frequencies, 1)]
    (tmp_path / "a.s1p").write_text("\n".join(["# GHz S RI", *rows]))
    found = TraceReader().sweeps(tmp_path / "a.s1p")
    assert [sweep.values[:, 0].imag.tolist() for sweep in found] == sweeps


@pytest.mark.parametrize("unwrap", [np.asarray, np.unwrap])
@pytest.mark.parametrize("cable", [0, 0.3e-9, 9e-9])
@pytest.mark.parametrize("echo", [0, 0.02, 0.3])
def test_radians_are_told_from_degrees(tmp_path, echo, cable, unwrap):
    frequencies = np.linspace(1e9, 2e9, 51)
    trace = 0.1 + echo * np.exp(-2j * np.pi * frequencies * 3e-9) + noise((51,), 1e-4)
    trace *= np.exp(-2j * np.pi * frequencies * cable)
    radians = unwrap(np.angle(trace))

    def read(heading, phase):
        table = np.column_stack([frequencies, abs(trace), phase])
        np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=f"Hz,mag,{heading}")
        return TraceReader().sweep(tmp_path / "a.csv")

    np.testing.assert_allclose(read("phase", np.degrees(radians)).values[:, 0], trace)
    np.testing.assert_allclose(read("phase (rad)", radians).values[:, 0], trace)
    assert "radians" in read("phase (deg)", radians).doubts[0]
    with pytest.raises(overground.InputError, match="looks like radians"):
        read("phase", radians)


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
        assert not TraceReader((f"S{row + 1}1",)).sweep(path).doubts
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


def test_degrees_above_the_limit_are_dropped_only_if_they_are_empty(tmp_path):
    def read(highest, last_row):
        rows = ["0 0 1 0", *["0 0 1.0-100-1.0D-12"] * (highest - 2), last_row]
        text = "\n".join(["title", "name", f"200 4 {highest} 0", "0 0.5", *rows[:highest]])
        (tmp_path / "a.sph").write_text(text)
        return read_sph(tmp_path / "a.sph")[0][1]

    np.testing.assert_array_equal(read(70, "0 0 0 1e-6"), read(1, ""))
    with pytest.raises(overground.InputError, match="above the limit of degree"):
        read(70, "0 0 0 1e-2")
    with pytest.raises(overground.InputError, match="more modes than NMAX"):
        read(2, "0 0 0 1\n0 0 0 1")


def test_minimum_scattering_is_lossless_and_reciprocal_for_any_pattern():
    gsm = minimum_scattering(
        1e9, np.random.default_rng(0).normal(size=(16, 2)) @ [1, 1j], 0.3 - 0.4j
    )
    matrix = np.block([[gsm.gamma, gsm.transmit.T], [gsm.transmit, gsm.scatter]])
    np.testing.assert_allclose(matrix @ matrix.conj(), np.eye(17), atol=1e-12)
