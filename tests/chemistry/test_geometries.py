"""XYZ files, Z-matrices and inline geometries, as people write them."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto

from fermion_shadow_chem.chemistry import load_molecule, read_frames
from fermion_shadow_chem.errors import InputError, ShadowWarning, TooLargeError
from fermion_shadow_chem.support.text import read_text

pytestmark = pytest.mark.filterwarnings("error::fermion_shadow_chem.errors.ShadowWarning")

FRAMES = Path(__file__).parent / "data" / "frames.extxyz"
ATOMS = "Li 0.1 0.2 -0.3\nH 0 0.5 1.25\n"
POSITIONS = [[0.1, 0.2, -0.3], [0, 0.5, 1.25]]


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "molecule.xyz"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        "2\nLiH\n" + ATOMS,
        "2\n\n" + ATOMS,
        "2\n" + ATOMS,
        "2\n-7.88\n" + ATOMS,
        "2\n7\n" + ATOMS,
        "2\n1 0.5 0.25 0.125\n" + ATOMS,
        "2\n# comment\n" + ATOMS,
        "\x1b[1;32m2\x1b[0m\n\n" + ATOMS,
        "2\n0 1\n" + ATOMS,
        "My molecule\n\n2\nLiH\n" + ATOMS,
        "2\nLiH\n" + ATOMS + "\nEnergy -7.88\n1 2 1.0\nEND\n",
        "2\n\nLiH\n\n" + ATOMS.replace("\n", "\n\n"),
        ATOMS,
        "0 1\n" + ATOMS,
        "\n\n  2  \n\n\tLI\t+.1 \t2e-1\t-3.0D-1\n h  0. .5 1.25",
        "2\n\n3 0.1 0.2 -0.3\n1 0 0.5 1.25\n",
        "2\n\nLi1 0.1 0.2 -0.3 0.7 T\nH2 0 0.5 1.25 -0.7 F # hydride\n",
        "2\n\nLi 3.0 0.1 0.2 -0.3\nH 1.0 0 0.5 1.25\n",
        "2\n\n1 Li 0.1 0.2 -0.3\n2 H 0 0.5 1.25\n",
        "2,,,\nLiH,,,\nLi,0.1,0.2,-0.3\nH, 0, 0.5, 1.25\n",
        "2;;;\nLiH;;;\nLi;0,1;0,2;-0,3\nH;0;0,5;1,25\n",
        "2\n\nLi 0,1 0,2 -0,3\nH 0 0,5 1,25\n",
        "2\n\nLi\xa00.1\xa00.2\xa0−0.3\nD 0 5*^-1 1.25\n",
    ],
)
def test_layouts(write, text):
    (frame,) = read_frames(write(text))
    assert frame.symbols == ("Li", "H")
    assert frame.coordinates.tolist() == POSITIONS


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1252"]
)
def test_encodings_and_line_ends(write, encoding, ending):
    (frame,) = read_frames(write(f"2\n1.6 Å\n{ATOMS}".replace("\n", ending).encode(encoding)))
    assert (frame.label, frame.coordinates.tolist()) == ("1.6 Å", POSITIONS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no atoms"),
        ("3\n\n" + ATOMS, "announces 3 atoms"),
        ("1\n\n" + ATOMS, "Line 4 is an atom"),
        ("2\n\n" + ATOMS + "2\n\nLi 0 0 0\n", "Line 5 announces"),
        ("2\n\nLi 0 0\nH 0 0 1\n", "cut short|Line 3"),
        ("2\nLiH\nLi 0 0 nan\nH 0 0 1\n", "Line 3"),
        ("2\nLiH\nLi 0 0 1e999\nH 0 0 1\n", "finite"),
        ("2\nLiH\nLi 0,0 0,74\nH 0 0 1\n", "Line 3"),
        ("2\ncharge=0.5\n" + ATOMS, "whole number"),
        ("2\nProperties=species:S:1\n" + ATOMS, "pos:R:3"),
        ("2\n\nH 1.0 0 0 0\nH 1.0 0 0 0.74\n", "second column"),
        (ATOMS + "\n" + ATOMS, "several frames"),
        ("O\nH 1 r\n", "'r' is not a number"),
        ("O\nH 1 1+1\n", "not a number"),
        ("O\nH 1 1\nH 3 1 1 90\n", "earlier atom"),
        ("C\nC 1 1\nH 1 1 2 180\nH 2 1 1 90 3 0\n", "in a line"),
        pytest.param(gzip.compress(ATOMS.encode(), mtime=0), "compressed", id="gzip"),
        (b"\xff\xfe2\x00\n", "UTF-16"),
        (b"2\n\x00\x01\x02", "binary"),
    ],
)
def test_bad_files_are_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_frames(write(content))


def test_limits(write):
    with pytest.raises(TooLargeError, match="1000000 atoms"):
        load_molecule(write("1000000\n\n" + ATOMS))
    assert read_text(write("12345"), 5) == "12345"
    with pytest.raises(TooLargeError, match="limit"):
        read_text(write("123456"), 5)
    with pytest.raises(InputError, match="Cannot read"):
        load_molecule(write("").parent)


def test_frames_keep_their_labels_charges_and_column_order():
    frames = read_frames(FRAMES)
    assert [(f.charge, f.multiplicity) for f in frames] == [(0, None), (1, None), (None, 3)]
    assert frames[1].coordinates[2].tolist() == [0.45, 0.78, 0]
    assert frames[2].label == "stretched, multiplicity=3"
    cation = load_molecule("H 0 0 0; H 0.9 0 0; H 0.45 0.78 0", charge=1).fingerprint()
    assert load_molecule(FRAMES, frame=2).fingerprint() == cation
    assert load_molecule(frames[1]).fingerprint() == cation
    assert load_molecule(frames[2]).n_alpha == 2
    assert load_molecule(frames[2], multiplicity=1).n_alpha == 1


@pytest.mark.parametrize(
    "comment", ["Charge = -2, Mult = 3", "charge -2 multiplicity 3", "(charge: -2, mult: Triplet)"]
)
def test_charge_and_multiplicity_in_a_comment(write, comment):
    (frame,) = read_frames(write(f"2\n{comment}\n{ATOMS}"))
    assert (frame.charge, frame.multiplicity) == (-2, 3)


@pytest.mark.parametrize("frame", [None, 0, 4])
def test_no_frame_is_picked_silently(frame):
    with pytest.raises(InputError, match="count from 1"):
        load_molecule(FRAMES, frame=frame)


@pytest.mark.parametrize(
    ("comment", "message", "electrons"),
    [
        ("charge=1", "doublet", (2, 1)),
        ("-1 2", "read as charge and multiplicity", (3, 2)),
        ("spin=2", "not used", (2, 2)),
        ('Lattice="9 0 0 0 9 0 0 0 9"', "periodic", (2, 2)),
    ],
)
def test_comments_that_need_attention(write, comment, message, electrons):
    with pytest.warns(ShadowWarning, match=message):
        molecule = load_molecule(write(f"2\n{comment}\n{ATOMS}"))
    assert (molecule.n_alpha, molecule.n_beta) == electrons


def test_units(write):
    atoms = "H 0 0 0\nH 0 0 1.4\n"
    expected = gto.M(atom=atoms, unit="bohr", verbose=0).RHF().kernel()
    assert load_molecule(atoms, unit="Bohr").hf_energy == pytest.approx(expected, abs=1e-10)
    stated = write("2\nunits=bohr\n" + atoms)
    assert load_molecule(stated).hf_energy == pytest.approx(expected, abs=1e-10)
    with pytest.raises(InputError, match="states that it is in bohr"):
        load_molecule(stated, unit="angstrom")
    with pytest.raises(InputError, match="--unit bohr"):
        load_molecule(write("2\nH2 in Bohr\n" + atoms))
    with pytest.raises(InputError, match="Unknown unit"):
        load_molecule(atoms, unit="nm")


@pytest.mark.parametrize(
    "source",
    [
        "H 0 0 0; H 0 0 0.7414;",
        "h,0,0,0;h,0,0,.7414",
        "H 0, 0, 0; H 0, 0, 0.7414",
        "2\nhydrogen; at rest\nH 0 0 0\nH 0 0 0.7414",
        "H; H 1 0.7414",
        "H; H 1 r; r = 0.7414",
        [("H", (0, 0, 0)), ("H", (0, 0, 0.7414))],
    ],
)
def test_inline_forms(source):
    assert load_molecule(source).fingerprint() == load_molecule("h2").fingerprint()


def test_a_forgotten_semicolon_does_not_drop_an_atom():
    with pytest.raises(InputError, match="between atoms"):
        load_molecule("He 0 0 0 He 0 0 1")


def test_zmatrix_matches_pyscf_in_shape_and_handedness(write):
    plain = "O\nO 1 1.45\nH 1 0.97 2 100\nH 2 0.96 1 95 3 115\nF 2 1.4 1 105 3 -115\n"
    named = "O1\nO2 O1 R\nH O1 0.97 O2 100\nX 1 1 2 90 3 90\nH 2 0.96 1 95 3 d 0\n"
    named += "F 2 1.4 1 105 3 -d\nVariables:\nr=1.45\nd 115\n"
    expected = np.array([position for _, position in gto.mole.from_zmatrix(plain)])
    expected = expected[1:] - expected[0]
    for text in (plain, named):
        (frame,) = read_frames(write(text))
        found = frame.coordinates[1:]
        assert frame.formula == "O2H2F"
        np.testing.assert_allclose(found @ found.T, expected @ expected.T, atol=1e-10)
        assert np.linalg.det(found[:3]) == pytest.approx(np.linalg.det(expected[:3]))
