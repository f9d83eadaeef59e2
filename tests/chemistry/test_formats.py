"""What each geometry format may hold besides plain atoms."""

import re

import numpy as np
import openfermion
import pytest
from pyscf import fci, gto
from pyscf.data.nist import BOHR
from scipy.spatial.distance import pdist

from fermion_shadow_chem.api.scan_inputs import scan_inputs
from fermion_shadow_chem.chemistry import gradient_operators, load_molecule, read_frames
from fermion_shadow_chem.chemistry.basis import build_mole
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.errors import InputError, ShadowWarning

pytestmark = pytest.mark.filterwarnings("error::fermion_shadow_chem.errors.ShadowWarning")

H2 = "H 0 0 0\nH 0 0 1.4\n"
WATER = "O 0.0 0.0 0.1173\nH 0.0 0.7572 -0.4692\nH 0.0 -0.7572 -0.4692\n"
GAUSSIAN = "%chk=a.chk\n#p hf/sto-3g {}\n\nA title\n\n{}\n\n"
MOL = """water
  program 01012612003D

  3  2  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.1173 O   0  0  0  0  0  0  0  0  0  0  0  0
    0.0000    0.7572   -0.4692 H   0  0  0  0  0  0  0  0  0  0  0  0
    0.0000   -0.7572   -0.4692 H   0  0  0  0  0  0  0  0  0  0  0  0
  1  2  1  0
  1  3  1  0
M  END
"""
PDB = """CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1
ATOM      1  OW  HOH A   1       0.000   0.000   0.117  1.00  0.00
ATOM      2 1HW  HOH A   1       0.000   0.757  -0.469  1.00  0.00
ATOM      3 HE21 HOH A   1       0.000  -0.757  -0.469  1.00  0.00
TER
CONECT    1    2    3
"""


def mol_without(*starts, counts):
    lines = [line for line in MOL.split("\n") if not line.startswith(starts)]
    return "\n".join(lines).replace("  3  2  0", counts + "  0")


HYDROXYL = mol_without("    0.0000   -0.7", "  1  3", counts="  2  1")


@pytest.fixture
def write(tmp_path):
    def write(text, name="input"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def mole(write):
    def mole(text, **options):
        (frame,) = read_frames(write(text))
        return build_mole(frame, Options(**options))

    return mole


def exact(atom, **options):
    field = gto.M(atom=atom, verbose=0, **options).RHF().run()
    return pytest.approx(fci.FCI(field).kernel()[0], abs=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "3\n\nO -1 0.0 0.0 0.1173\nH 0 0.0 0.7572 -0.4692\nH 0 0.0 -0.7572 -0.4692\n",
        "3\n\nO 0.0 0.0 0.1173 -0.8\nH 0.0 0.7572 -0.4692 0.4\nH 0.0 -0.7572 -0.4692 0.4\n",
        "3\n\nO 0.0 0.0 0.1173 15.999\nH 0.0 0.7572 -0.4692 1.008\nH 0.0 -0.7572 -0.4692 1.008\n",
        "3\nE = -75.01 a.u., converted from coordinates in a file\n" + WATER,
        "3\nEnergy (a.u.): -75.01 on Au, at 3:45 pm, S=0, MP2/6-31+G*\n" + WATER,
        "3\n\n" + WATER + "1595.1\t3657.0\t3755.9\nO\tO\nInChI=1S/H2O/h1H2\tInChI=1S/H2O/h1H2\n",
        "element,x,y,z\n" + WATER.replace(" ", ","),
        "# water, from hf/6-31g\n" + WATER,
        "O 0 0 0 0.0 0.0 0.0\nH 1 0 0 0.95778 0.0 0.0\nH 1 2 0 0.95778 104.48 0.0\n",
        "O\nH 0.95778 1\nH 0.95778 1 104.48 1 0.0 0 1 2\n",
        "O\nH 1 r\nH 1 r 2 104.48\nX 1 1 2 90 3 e\nr = 0.95778\ne = -90\n",
        "1 O\n2 H 1 0.95778\n3 H 1 0.95778 2 104.48\n",
        "4\n\nX 9 9 9\n" + WATER,
        GAUSSIAN.format("", "0,1\n" + WATER.replace(" ", ",")),
        GAUSSIAN.format("", "0 1\n" + WATER.replace("O", "O-OW--0.8(Iso=18, Spin=0) -1")),
        GAUSSIAN.format("geom=connectivity", f"0 1\n{WATER}\n 1 2 1.0 3 1.0\n 2\n 3"),
        GAUSSIAN.format("opt=modredundant", f"0 1\n{WATER}\nB 1 2 F\nA 2 1 3 S 5 1.0"),
        GAUSSIAN.format("counterpoise=2", "0 1 0 2 0 2\n" + WATER.replace("H", "H(Fragment=2)")),
        GAUSSIAN.format(
            "", "0 1\nO\nH 1 R\nH 1 R 2 A\nVariables:\nR=0.95778\nConstants:\nA 104.48"
        ),
        "--Link1--\n".join([GAUSSIAN.format("", "0 1\n" + WATER)] * 2),
        "! HF # Bohrs\n%pal nprocs 2 end\n*xyz 0 1\n" + WATER.replace("H", "H(2)") + "*\n",
        "! HF\n* xyz 0 1\n" + WATER.replace("0.1173", "0.1173$ M = 18.0").rstrip() + " *\n",
        "%paras\nr = 0.1173\nend\n* xyz 0 1\n" + WATER.replace("0.1173", "{r}") + "*\n",
        f"$comment\nin bohr\n$end\n$molecule\n0 1\n{WATER}$end\n@@@\n$molecule\nread\n$end\n",
        "molecule {\n18O_a\nH@2.014 1 r\nH2 1 r 2 104.48\nr = 0.95778\n}\nset {\nbasis sto-3g\n}\n",
        "$coord angs\n0 0 0.1173 o f\n0 0.7572 -0.4692 h\n0 -0.7572 -0.4692 h\n9 9 9 q\n$end\n",
        "AM1 1SCF\n\n\n" + re.sub(r"(\.[0-9]+)", r"\1 1", WATER),
        MOL,
        MOL.partition("\n")[2] + "> <NAME>\nwater\n\n$$$$\n",
        PDB,
        "\n".join(" ".join(line.split()) for line in PDB.replace("HE21", "H2").split("\n")),
    ],
    ids=lambda _: "",
)
def test_water(mole, text):
    found, expected = mole(text), gto.M(atom=WATER, verbose=0)
    assert (found.elements, found.nelec) == (expected.elements, (5, 5))
    np.testing.assert_allclose(pdist(found.atom_coords()), pdist(expected.atom_coords()), atol=1e-3)


@pytest.mark.parametrize(
    ("text", "length", "electrons"),
    [
        ("2 bohr\n\n" + H2, 1.4, (1, 1)),
        ("2 ! charge=1 mult=2\n\n" + H2, 1.4 / BOHR, (1, 0)),
        ("2\nCoordinates in atomic units\n" + H2, 1.4, (1, 1)),
        ("2\n(a.u.)\n" + H2, 1.4, (1, 1)),
        ("2\nunits=nm\n" + H2, 14 / BOHR, (1, 1)),
        ("2\nnet charge of 1+, spin multiplicity is 2\n" + H2, 1.4 / BOHR, (1, 0)),
        ("Unit: Bohr\n2\n\n" + H2, 1.4, (1, 1)),
        ("2\n\n" + H2.replace("\n", " bohr\n"), 1.4, (1, 1)),
        ("2\n\n" + H2 + "$chrg -1\n$spin 1\n$end\n", 1.4 / BOHR, (2, 1)),
        (H2 + "multiplicity 3\nunits = au\n", 1.4, (2, 0)),
        ("0 2\nH 0 0 0\n--\n-1 1\nH 0 0 1.4\n", 1.4 / BOHR, (2, 1)),
        ("molecule {\n0 2\nH 0 0 0\n--\nH 0 0 1.4\n}", 1.4 / BOHR, (2, 0)),
        ("$molecule\n0 1\n--\n0 2\nH 0 0 0\n--\n0 2\nH 0 0 1.4\n$end\n", 1.4 / BOHR, (1, 1)),
        ("molecule h2 {\nH\nH 1 R\n}\nh2.R = 1.4\n", 1.4 / BOHR, (1, 1)),
        ("molecule {\nH 0 0 0\nH 1 r\nr = 1.4\nunits bohr\n}", 1.4, (1, 1)),
    ],
    ids=lambda _: "",
)
def test_units_charges_and_spins_wherever_they_stand(mole, text, length, electrons):
    found = mole(text)
    assert (pdist(found.atom_coords())[0], found.nelec) == (pytest.approx(length), electrons)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("2\nhydrogen cation\n" + H2, {"charge": 0}),
        ("2\nH2+\n" + H2, {"charge": 0}),
        ("2\nhydrogen (+1)\n" + H2, {"charge": 0}),
        ("2\nq=+1\n" + H2, {"charge": 0}),
        ("2\n\n" + H2 + "1 2\n", {"charge": 0}),
        ("2\n\nH 0.0 0.1 0.0 0.5\nH 0.0 0.1 1.4 0.5\n", {"charge": 0}),
        ("2\nthe triplet\n" + H2, {"multiplicity": 1}),
        ("2\nR = 1.4 a.u.\n" + H2, {"unit": "bohr"}),
        (H2 + "# units bohr\n", {"unit": "angstrom"}),
        (GAUSSIAN.format("", "0 1\n" + H2).replace("sto-3g", "6-31g(d)"), {"basis": "sto-3g"}),
        (f"! B3LYP def2-SVP\n* xyz 0 1\n{H2}*\n", {"basis": "6-31g"}),
        (f"molecule {{\n{H2}}}\nenergy('scf/cc-pvdz')\n", {"basis": "6-31g"}),
        (f"$molecule\n0 1\n{H2}$end\n$rem\nbasis = 6-31G\n$end\n", {"basis": "6-31g"}),
    ],
    ids=lambda _: "",
)
def test_what_is_only_suggested_warns_until_an_option_settles_it(mole, text, option):
    with pytest.warns(ShadowWarning, match=f"--{next(iter(option))}"):
        assert mole(text).nelec == (1, 1)
    mole(text, **option)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2\n\n" + H2 + "scale 0.5\n", "Line 5.*not understood"),
        ("2\n\nH 0.1 0 0 0.3\nH 0.1 0 1.4 0.4\n", "more columns"),
        ("2\n\nH 0.0 0.1 0.2 0.3\nH 0.0 -0.1 -0.2 -0.3\n", "second column"),
        ("2\n\n" + H2 + "VEC1 9 0 0\n", "periodic"),
        (H2 + "Bq 0 0 3\n", "no basis functions"),
        (GAUSSIAN.format("scrf=pcm", "0 1\n" + H2), "scrf is not used"),
        (f"! HF CPCM(water)\n* xyz 0 1\n{H2}*\n", "CPCM is not used"),
        (f"! HF\n* xyz 0 1\n{H2}*\nunits bohr\n", "Line 6"),
        (f"molecule m {{\n{H2}}}\nm.set_multiplicity(3)\n", "in Python"),
        ("$coord\n0 0 0 he\n$periodic 3\n$end\n", "periodic"),
        (HYDROXYL.replace("M  END", "M  END\n> <charge>\n-1"), "too few bonds"),
        (PDB.replace("1HW ", " C  ").replace("HE21", " N  ") + PDB.split("\n")[1], "no hydrogen"),
    ],
    ids=lambda _: "",
)
def test_what_is_not_used_is_reported(write, text, message):
    with pytest.warns(ShadowWarning, match=message):
        read_frames(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2\ncharge=0\n" + H2 + "charge 1\n", "given twice"),
        ("2\nH2 in atomic units\n" + H2, "--unit bohr"),
        ("2\n\nH 5 0.0 0.0 0.0\nH 7 0.0 0.0 1.4\n", "second column"),
        ("2\n\n" + H2 + "@He 0 0 3\n", "count before it"),
        ("X 0 0 0\n@He 0 0 1\n", "not a ghost or a dummy"),
        (GAUSSIAN.format("units=rad", "0 1\n" + H2), "Units=rad"),
        (GAUSSIAN.format("", "0 1\nH(ZNuc=1.5) 0 0 0"), "ZNuc"),
        (GAUSSIAN.format("", "0 1\nHe 0 0 0\n\nHe 0 0 1"), "blank line"),
        (f"* xyz 0 1\n{H2}Q -1 0 0 3\n*\n", "point charge"),
        (f"* xyz 0 1\n{H2}", "cut short"),
        ("* xyzfile 0 1 missing.xyz\n", "another file"),
        ("$molecule\nread other\n$end\n", "another file"),
        ("molecule {\npubchem:water\n}\n", "pubchem"),
        ("$coord frac\n0 0 0 he\n$end\n", "fractional"),
        (MOL.replace("3D", "2D").replace("0.1173", "0.0000").replace("-0.4692", " 0.0000"), "2D"),
        (mol_without("    0.0000    0.7", "    0.0000   -", "  1  ", counts="  1  0"), "hydrogen"),
        (MOL.replace("M  END\n", ""), "cut short"),
        (PDB.replace(" OW ", "CA  ").replace("1HW ", "H1  "), "C or Ca"),
        (" Entering Gaussian System, Link 0=g16\n", "Gaussian output"),
        (f"   Welcome to Q-Chem\n$molecule\n0 1\n{H2}$end\n", "Q-Chem output"),
        ("data_a\nloop_\n_atom_site.id\nATOM 1 O\n", "CIF"),
        ("@<TRIPOS>MOLECULE\nwater\n 3 2\n", "MOL2"),
        (f"geometry units au\n{H2}end\ntask scf\n", "NWChem"),
        (f"geometry={{\n2\n\n{H2}}}\n$DATA\n".replace("2\n\n", ""), "GAMESS|Molpro"),
        ("H2\n1.0\n9 0 0\n0 9 0\n0 0 9\nH\n2\nCartesian\n0 0 0\n0 0 1\n", "POSCAR"),
        ('{"symbols": ["He"], "geometry": [0, 0, 0]}', "JSON"),
        ("CC(=O)O\n", "SMILES"),
        ("Some report\nof another program\n", "formats that are read"),
    ],
    ids=lambda _: "",
)
def test_refusals_name_their_cause(mole, text, message):
    with pytest.raises(InputError, match=message):
        mole(text)


def test_a_comment_that_begins_with_charge_and_multiplicity(write):
    with pytest.warns(ShadowWarning, match="read as charge and multiplicity"):
        molecule = load_molecule(write("2\n1 2 hydrogen cation\n" + H2))
    assert molecule.fci_energy == exact(H2, charge=1, spin=1)


def test_mol_charges_and_radicals(mole):
    assert mole(HYDROXYL.replace("M  END", "M  RAD  1   1   2\nM  END")).nelec == (5, 4)
    assert mole(HYDROXYL.replace("O   0  0", "O   0  5")).nelec == (5, 5)
    superseded = HYDROXYL.replace("O   0  0", "O   0  3")
    assert mole(superseded.replace("M  END", "M  CHG  1   1  -1\nM  END")).charge == -1


def test_gaussian_second_angle_and_its_side(write):
    atoms = "0 1\nN\nH 1 1.0\nH 1 1.0 2 107.0\nH 1 1.0 2 107.0 3 101.0 {}"
    for side in (1, -1):
        (frame,) = read_frames(write(GAUSSIAN.format("", atoms.format(side))))
        _, first, second, own = frame.coordinates
        assert np.degrees(np.arccos([own @ first, own @ second])) == pytest.approx([107, 101])
        assert np.sign(own @ np.cross(first, second)) == side


def test_orca_reads_the_xyz_file_beside_it(write, mole):
    write("2\nfrom a cation\n" + H2, "h2.xyz")
    assert mole("! HF\n* xyzfile 0 3 h2.xyz\n").nelec == (2, 0)


@pytest.mark.parametrize(
    "label", ["ghost-He", "GHOST_he1", "X-He", "@He", "Gh(He)", "He-Bq", "He:", "He :", "bqHe"]
)
def test_spellings_of_a_ghost(write, label):
    (frame,) = read_frames(write(f"3\n\n{label} 0 0 1.5\nXe 0 0 0\nDA 0 0 3\n"))
    assert (frame.symbols, frame.formula) == (("ghost-He", "Xe"), "Xe")


def test_a_ghost_lends_its_basis_and_nothing_else(mole):
    atoms = "He 0 0 0; ghost-He 0 0 1.5"
    molecule = load_molecule(atoms, basis="6-31g", frozen_core=True)
    assert molecule.fci_energy == exact(atoms, basis="6-31g")
    rdm = molecule.fci_rdm()
    forces = [rdm.expectation(z) for _, _, z in gradient_operators(molecule)]
    assert abs(forces[0]) > 1e-5 and sum(forces) == pytest.approx(0, abs=1e-9)
    pair = mole("Xe 0 0 0\n@Xe 0 0 4\n", basis="def2-svp", ecp="def2-svp")
    assert pair.atom_charges().tolist() == [26, 0]
    assert set(pair._ecpbas[:, 0]) == {0}


def test_a_core_potential_that_leaves_light_atoms_whole():
    atoms, names = "H 0 0 0; H 0 0 0.74", {"basis": "lanl2dz", "ecp": "lanl2dz"}
    assert load_molecule(atoms, **names).fci_energy == exact(atoms, **names)


def test_pyscf_lists_and_molecular_data_with_a_string(tmp_path):
    data = openfermion.MolecularData(H2, "sto-3g", 1, filename=str(tmp_path / "h2"))
    data.save()
    expected = exact(H2)
    for source in (
        [["H", 0, 0, 0], (1, 0.0, 0.0, 1.4)],
        ["H 0 0 0", ("H", np.array([0, 0, 1.4]))],
        H2.splitlines(),
        data,
        tmp_path / "h2.hdf5",
    ):
        assert load_molecule(source).fci_energy == expected
    for text, message in (("H2", "neither atoms"), ("1 2\n" + H2, "Make them agree")):
        with pytest.raises(InputError, match=message):
            load_molecule(openfermion.MolecularData(text, "sto-3g", 1, filename=data.filename))


def joined(form, separator=""):
    return separator.join(form.replace("R", length) for length in ("0.500", "0.750", "1.000"))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (joined(GAUSSIAN.format("", "0 1\nH\nH 1 R"), "--Link1--\n"), None),
        (GAUSSIAN.format("scan", "0 1\nH\nH 1 r\n\nr 0.5 2 0.25"), None),
        (joined("* xyz 0 1\nH 0 0 0\nH 0 0 R\n*\n", "$new_job\n"), None),
        ("%paras r = 0.5, 1.0, 3 end\n* xyz 0 1\nH 0 0 0\nH 0 0 {r}\n*\n", None),
        (joined("$molecule\n0 1\nH\nH 1 R\n$end\n", "@@@\n"), None),
        (joined("molecule {\nH\nH 1 R\n}\n"), None),
        (joined("2 angstrom\n\nH 0 0 0\nH 0 0 R\n"), None),
        (joined("\n3D\n\n2 0 V2000\n0 0 0 H 0\n0 0 R H 0\nM  END\n$$$$\n"), None),
        (joined("MODEL\nATOM 1 H A 1 0.0 0.0 0.0\nATOM 2 H A 1 0.0 0.0 R\nENDMDL\n"), None),
        (GAUSSIAN.format("", "0 1\nH 0 0 0\nH 0 0 {r}"), "0.5:1:0.25"),
        ("* int 0 1\nH 0 0 0 0 0 0\nH 1 0 0 {r} 0 0\n*\n", "0.5:1:0.25"),
        ("molecule h2 {\nH\nH 1 {r}\n}\nset {\n basis sto-3g\n}\n", "0.5:1:0.25"),
        ("$coord angs\n0 0 0 h\n0 0 {r} h\n$end\n", "0.5:1:0.25"),
    ],
    ids=lambda _: "",
)
def test_scans(write, text, values):
    sources = [point.source for point in scan_inputs(write(text), values)[2]]
    frames = [read_frames(write(s))[0] if isinstance(s, str) else s for s in sources]
    assert [pdist(frame.coordinates)[0] for frame in frames] == pytest.approx([0.5, 0.75, 1])
    assert load_molecule(sources[1]).fci_energy == exact("H 0 0 0; H 0 0 0.75")


def test_a_unit_in_one_frame_leaves_the_others_in_doubt(write):
    path = write(f"2\nunits=bohr\n{H2}2\n\n{H2}")
    with pytest.raises(InputError, match="another frame"):
        load_molecule(path, frame=2)
