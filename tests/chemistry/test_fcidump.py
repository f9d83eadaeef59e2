"""FCIDUMP dialects. The fixtures hold two molecules, laid out as each program writes them."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from pyscf.tools import fcidump

from fermion_shadow_chem import chemistry as chem
from fermion_shadow_chem.chemistry import load_molecule
from fermion_shadow_chem.errors import InputError, ShadowWarning, TooLargeError

pytestmark = pytest.mark.filterwarnings("error::fermion_shadow_chem.errors.ShadowWarning")

DATA = Path(__file__).parent / "data"
MOLPRO = (DATA / "molpro.fcidump").read_text()
BODY = MOLPRO.partition("/\n")[2]
H4 = "H 0 0 0; H 0 0 0.9; H 0 0 1.9; H 0 0 2.8"
H3 = "H 0 0 0; H 0 0 1; H 0 0 2"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "FCIDUMP").write_bytes(text.encode(encoding))
        return load_molecule(tmp_path / "FCIDUMP", **options)

    return load


@pytest.mark.parametrize("name", ["molpro", "psi4", "qchem", "openmolcas", "pyscf", "qiskit"])
def test_restricted_dialects(name):
    field = scf.RHF(gto.M(atom=H4, verbose=0)).run(conv_tol=1e-13)
    molecule = load_molecule(DATA / f"{name}.fcidump")
    assert molecule.hf_energy == pytest.approx(field.e_tot, abs=1e-10)
    assert molecule.fci_energy == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-10)
    active = load_molecule(DATA / f"{name}.fcidump", active=(2, 2))
    assert active.fci_energy == pytest.approx(mcscf.CASCI(field, 2, 2).kernel()[0], abs=1e-7)


@pytest.mark.parametrize("name", ["molpro", "psi4", "qiskit"])
def test_unrestricted_dialects(name):
    mole = gto.M(atom=H3, spin=1, verbose=0)
    molecule = load_molecule(DATA / f"{name}_unrestricted.fcidump")
    assert molecule.spin_free_integrals is None
    assert molecule.hf_energy == pytest.approx(scf.UHF(mole).run(conv_tol=1e-13).e_tot, abs=1e-10)
    assert molecule.fci_energy == pytest.approx(fci.FCI(mole.ROHF().run()).kernel()[0], abs=1e-10)
    energy = molecule.fci_rdm().expectation(molecule.hamiltonian)
    assert energy == pytest.approx(molecule.fci_energy, abs=1e-10)
    with pytest.raises(InputError, match="unrestricted"):
        chem.spin_squared_operator(molecule)


def test_an_unrestricted_root_of_higher_spin_warns():
    molecule = load_molecule(DATA / "molpro_unrestricted.fcidump", root=2)
    with pytest.warns(ShadowWarning, match="multiplicity 4"):
        energy = molecule.fci_energy
    assert energy == pytest.approx(load_molecule(H3, multiplicity=4).fci_energy, abs=1e-9)


@pytest.mark.parametrize(("atom", "spin"), [("N 0 0 0; N 0 0 1.1", 0), ("O 0 0 0; O 0 0 1.2", 2)])
def test_orbitals_sorted_by_irrep(atom, spin, tmp_path):
    mole = gto.M(atom=atom, spin=spin, symmetry="D2h", verbose=0)
    field = scf.RHF(mole).run(conv_tol=1e-13)
    order = np.argsort(field.mo_coeff.orbsym, kind="stable")
    fcidump.from_mo(mole, tmp_path / "FCIDUMP", np.asarray(field.mo_coeff)[:, order], ms=spin)
    molecule = load_molecule(tmp_path / "FCIDUMP")
    occupations = np.bincount(np.array(molecule.hf_modes) // 2, minlength=10)
    assert occupations.tolist() == field.mo_occ[order].tolist()
    assert molecule.hf_energy == pytest.approx(field.e_tot, abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        MOLPRO.lower(),
        MOLPRO.replace("\n", "\r\n\r\n"),
        MOLPRO.replace(" ", "\t").rstrip(),
        MOLPRO.replace("-", "−"),
        re.sub(r"E([-+])", r"\g<1>0", MOLPRO),
        "$FCI NORB = 4 NELEC = 4 $END\n" + BODY,
        "! H4\n&fci nelec=4, ! all of them / MS2=2\n orbsym(1)=4*1, norb=4, uhf=F, iuhf=0 /\n"
        + BODY,
        "&FCI NORB=4,NELEC=4,MS2=0,\n ORBSYM=1 1\n 5 5\n&\n" + BODY,
        "&FCI NORB=4,NELEC=4,MS2=0,\n" + BODY,
        "&FCI NORB=4,NELEC=4,MS2=0,\n" + BODY + "/\n",
        "&FCI NORB=4,FOCK=-0.55,\n -0.31,\n 0.6 0.9\n OCC=\n2.0 2 0 0 0\n NELEC=4\n/\n" + BODY,
        "&FCI NORB=4,NELEC=4 / MS2=2 is for the triplet\n" + BODY.replace("\n", " / note\n", 1),
        "&FCI NORB=4,TITLE='HF/STO-3G & more!',NELEC=4 &END of the header\n" + BODY,
        "&FCI NORB=4,NELEC=4 &END " + BODY,
        "&FCI NORB=4,NELEC=4 /\n" + re.sub(r"(?<=\d) +", ",", BODY),
        "&FCI NORB=4,NELEC=4 /\n" + BODY.replace(".", ","),
        "&FCI NORB=4,NELEC=4 /\n" + "\n".join(BODY.splitlines()[::-1]),
    ],
    ids=lambda _: "",
)
def test_other_spellings(load, text):
    assert load(text, "utf-16").fingerprint() == load(MOLPRO).fingerprint()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("&FCI NORB=1,NELEC=2 /\n(1.0, 0.1) 1 1 1 1\n", "complex"),
        ("&FCI NORB=1,NELEC=2 /\n1.0 0.1 1 1 1 1\n", "complex"),
        (MOLPRO.replace("ISYM=1", "TREL=.TRUE."), "spinor"),
        (MOLPRO.replace("ISYM=1", "SYMLZ=0,0,-1,1"), "complex"),
        (MOLPRO.replace("ISYM=1", "ST=1"), "non-Hermitian"),
        (MOLPRO + "0.5 1 2 0 0\n", "non-Hermitian"),
        (MOLPRO + "0.5 1 1 1 2\n", "non-Hermitian"),
        (MOLPRO.replace("ISYM=1", "UHF=T"), "do not part into α and β"),
        (MOLPRO.replace("ISYM=1", "MS2=2"), "--multiplicity"),
        (MOLPRO.replace("NELEC=  4", "NELEC=3"), "contradicts itself.*--multiplicity"),
        (MOLPRO.replace("NELEC=  4", "NELEC=10"), "--electrons"),
        (MOLPRO.replace("NORB=  4", "NORB=5"), "NORB=5"),
        (MOLPRO.replace("NORB=  4", "NORB=3"), "NORB=3"),
        (MOLPRO.replace("NORB=  4", "NORB=2"), "correct NORB"),
        (MOLPRO.replace("ISYM=1", "TITLE=HF/STO-3G,MS2=2"), "Quote the value"),
        (MOLPRO.replace("&FCI", ""), "begin with &FCI"),
        (MOLPRO + "2.0 0 0 0 0\n", "several different constants"),
        (MOLPRO + "0.5 1 0 1 1\n", "no kind of integral"),
        (MOLPRO + "nan 1 1 1 1\n", f"Line {MOLPRO.count(chr(10)) + 1},"),
    ],
    ids=lambda _: "",
)
def test_refusals_name_their_cause(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize("name", ["psi4", "molpro_unrestricted", "qiskit_unrestricted"])
def test_a_file_cut_short_anywhere_is_refused(load, name):
    text = (DATA / f"{name}.fcidump").read_text().rstrip()
    for end in range(len(text) - 1, 0, -7):
        with pytest.raises(InputError):
            load(text[:end])


def test_spin_orbitals_without_their_mixed_integrals_or_their_flag(load):
    head, _, body = (DATA / "psi4_unrestricted.fcidump").read_text().partition("&END\n")
    rows = [line.split() for line in body.splitlines()]
    kept = [" ".join(row) for row in rows if row[3] == "0" or int(row[1]) % 2 == int(row[3]) % 2]
    text = head + "&END\n" + "\n".join(kept)
    with pytest.raises(InputError, match="no αβ integrals"):
        load(text)
    with pytest.warns(ShadowWarning, match="two sets that never mix"):
        load(re.sub("UHF=[.A-Z]*", "UHF=F", text))


def test_options_settle_the_header(load):
    odd = MOLPRO.replace("NELEC=  4", "NELEC=3")
    cation = load_molecule(H4, charge=1, multiplicity=2).fci_energy
    assert load(odd, multiplicity=2).fci_energy == pytest.approx(cation, abs=1e-10)
    assert load(odd, electrons=4).fingerprint() == load(MOLPRO).fingerprint()
    for option in ({"basis": "sto-3g"}, {"charge": 0}, {"frozen_core": True}):
        with pytest.raises(InputError, match="does not apply to an FCIDUMP"):
            load(MOLPRO, **option)
    with pytest.warns(ShadowWarning, match="ISYM=5"):
        load(MOLPRO.replace("ISYM=1", "ISYM=5"))


@pytest.mark.parametrize(("norb", "error"), [(10**6, TooLargeError), (60, InputError)])
def test_a_boastful_header_allocates_nothing(load, norb, error):
    load(MOLPRO)
    tracemalloc.start()
    try:
        with pytest.raises(error) as caught:
            load(MOLPRO.replace("NORB=  4", f"NORB={norb}") + f"0.1 {norb} {norb} 0 0\n")
        assert "--active" not in str(caught.value)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()
