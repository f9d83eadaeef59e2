"""Random molecules, written in every dialect, give PySCF's energy; added text is never misread."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pytest
from pyscf import fci, gto
from pyscf.data.nist import BOHR
from scipy.spatial.distance import pdist

from fermion_shadow_chem.chemistry import load_molecule, read_frames
from fermion_shadow_chem.errors import InputError, ShadowWarning

pytestmark = pytest.mark.filterwarnings("error::fermion_shadow_chem.errors.ShadowWarning")


@dataclass
class Sample:
    symbols: list
    positions: np.ndarray
    charge: int
    multiplicity: int

    @property
    def pair(self):
        return f"{self.charge} {self.multiplicity}"

    @property
    def keys(self):
        return f"charge={self.charge} multiplicity={self.multiplicity}"

    def lines(self, form="{s} {x:.12f} {y:.12f} {z:.12f}", unit=1.0):
        rows = enumerate(zip(self.symbols, self.positions / unit, strict=True), 1)
        return "".join(
            form.format(k=k, s=s, l=s.lower(), u=s.upper(), n=gto.charge(s), x=x, y=y, z=z) + "\n"
            for k, (s, (x, y, z)) in rows
        )

    def internal(self):
        """For each atom: the three atoms before it, and its length, angle and dihedral angle."""
        for k, symbol in enumerate(self.symbols):
            bonds = np.diff(self.positions[max(k - 3, 0) : k + 1][::-1], axis=0)
            values = [np.linalg.norm(bonds[0])] if k else []
            units = bonds / np.linalg.norm(bonds, axis=1, keepdims=True)
            if k > 1:
                values.append(np.degrees(np.arccos(-units[0] @ units[1])))
            if k > 2:
                first, second = np.cross(units[0], units[1]), np.cross(units[1], units[2])
                values.append(np.degrees(np.arctan2(units[0] @ second, first @ second)))
            yield symbol, [k - i for i in range(len(values))], [f"{v:.12f}" for v in values]

    def padded(self, form):
        rows = self.internal()
        return "".join(
            form.format(s, *[*r, 0, 0, 0][:3], *[*v, *["0.0"] * 3][:3]) for s, r, v in rows
        )

    def zmatrix(self, variables=None):
        rows, definitions = "", ""
        for k, (symbol, references, values) in enumerate(self.internal()):
            if variables:
                names = [f"{letter}{k}" for letter in "rad"[: len(values)]]
                definitions += "".join(map(variables.format, names, values))
                values = names
            rows += " ".join([symbol, *map("{} {}".format, references, values)]) + "\n"
        return rows + ((variables and "\n" + definitions) or "")


def sample(rng):
    """Coordinates have three decimals, which every format can hold."""
    symbols = [*map(str, rng.permutation(["He", "H", "H", *["H"] * rng.integers(2)]))]
    positions = np.zeros((len(symbols), 3))
    while pdist(positions).min() < 0.7:
        positions = rng.uniform(-1, 1, positions.shape).round(3)
    charge = int(rng.integers(-1, 3))
    electrons = len(symbols) + 1 - charge
    high_spin = electrons % 2 == 0 and electrons <= 4 and rng.integers(2)
    return Sample(symbols, positions, charge, int(1 + electrons % 2 + 2 * high_spin))


def xyz(m, atoms, comment=None, count="", trailer=""):
    return f"{len(m.symbols)}{count}\n{m.keys if comment is None else comment}\n{atoms}{trailer}"


def gaussian(m, atoms, route=""):
    return f"%mem=1GB\n#p hf/sto-3g {route}\n\ntitle\n\n{m.pair}\n{atoms}\n"


def v2000(m):
    atoms = m.lines("{x:10.4f}{y:10.4f}{z:10.4f} {s:<3} 0  0  0  0  0  0")
    return (
        f"962\n  program 01012612003D\n\n{len(m.symbols):3}  0  0  0  0  0  0  0  0  0999 V2000\n"
        f"{atoms}M  CHG  1   1{m.charge:4}\nM  END\n> <multiplicity>\n{m.multiplicity}\n\n$$$$\n"
    )


def v3000(m):
    atoms = m.lines("M  V30 {k} {s} {x:.4f} {y:.4f} {z:.4f} 0")
    atoms = atoms.replace("\n", f" CHG={m.charge} RAD={m.multiplicity}\n", 1)
    return (
        "name\n  program 01012612003D\n\n  0  0  0     0  0            999 V3000\n"
        f"M  V30 BEGIN CTAB\nM  V30 COUNTS {len(m.symbols)} 0 0 0 0\nM  V30 BEGIN ATOM\n{atoms}"
        "M  V30 END ATOM\nM  V30 END CTAB\nM  END\n"
    )


def pdb(m):
    form = "HETATM{k:5} {u:>2}   UNL A   1    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00          {u:>2}"
    charge = f"{abs(m.charge)}{'+-'[m.charge < 0]}" if m.charge else ""
    return "COMPND    name\n" + m.lines(form).replace("\n", charge + "\n", 1) + "END\n"


XYZ = "{x:.12f} {y:.12f} {z:.12f}"
ORCA = "{0} {1} {2} {3} {4} {5} {6}\n"
MOPAC = "{0} {4} 1 {5} 1 {6} 1 {1} {2} {3}\n"
SPINS = ("", "SINGLET", "DOUBLET", "TRIPLET")
DIALECTS = {
    "xyz": lambda m: xyz(m, m.lines()),
    "xyz, unit on the count line": lambda m: xyz(m, m.lines(unit=BOHR), count=" au"),
    "xyz, trailer": lambda m: xyz(m, m.lines(unit=BOHR), "", trailer=f"units bohr\n{m.keys}\n"),
    "xyz, in words": lambda m: xyz(
        m,
        m.lines(unit=0.01),
        f"coordinates in pm, net charge of {m.charge:+}, 2S+1 = {m.multiplicity}",
    ),
    "xyz, freeze flags": lambda m: xyz(m, m.lines("{s} 0 " + XYZ).replace(" 0 ", " -1 ", 1)),
    "xyz, nuclear charges": lambda m: xyz(m, m.lines("{s} {n}.0 " + XYZ)),
    "xyz, MOPAC's flags": lambda m: xyz(m, m.lines("{s} {x:.4f} +1 {y:.4f} 0 {z:.4f} +1")),
    "tinker": lambda m: f"{len(m.symbols)} {m.keys}\n" + m.lines("{k} {s} " + XYZ + " 7 1"),
    "extended xyz": lambda m: xyz(m, m.lines(XYZ + " {n}"), f"Properties=pos:R:3:Z:I:1 {m.keys}"),
    "no header": lambda m: f"{m.pair}\n{m.lines()}",
    "z-matrix": lambda m: f"{m.pair}\n{m.zmatrix()}",
    "z-matrix, variables": lambda m: f"{m.pair}\n" + m.zmatrix("{} = {}\n"),
    "z-matrix, ORCA's zeros": lambda m: f"{m.pair}\n{m.padded(ORCA)}",
    "z-matrix, MOPAC's zeros": lambda m: f"{m.pair}\n{m.padded(MOPAC)}",
    "z-matrix, zeros": lambda m: f"{m.pair}\n" + m.padded("{0} {1} {4} {2} {5} {3} {6}\n"),
    "gaussian": lambda m: gaussian(m, m.lines()),
    "gaussian, bohr": lambda m: gaussian(m, m.lines("{n} 0 " + XYZ, BOHR), "units=(au,deg)"),
    "gaussian, z-matrix": lambda m: gaussian(m, m.zmatrix("{} {}\n")),
    "orca": lambda m: f"! HF STO-3G Bohrs\n* xyz {m.pair}\n{m.lines(unit=BOHR)}*\n",
    "orca, int": lambda m: f"! HF\n%scf maxiter 9 end\n*int {m.pair}\n{m.padded(ORCA)}*\n",
    "orca, gzmt": lambda m: f"! HF\n* gzmt {m.pair}\n{m.zmatrix()}*\n",
    "orca, %coords": lambda m: (
        f"%coords\nCTyp xyz\nCharge {m.charge}\nMult {m.multiplicity}\nUnits Bohrs\n"
        f"coords\n{m.lines(unit=BOHR)}end\nend\n"
    ),
    "q-chem": lambda m: (
        f"$molecule\n{m.pair}\n{m.lines(unit=BOHR)}$end\n\n$rem\nINPUT_BOHR true\n$end\n"
    ),
    "q-chem, z-matrix": lambda m: f"$molecule\n{m.pair}\n" + m.zmatrix("{} = {}\n") + "$end\n",
    "psi4": lambda m: f"molecule m {{\n{m.pair}\n{m.lines(unit=BOHR)}units au\n}}\nenergy('scf')\n",
    "psi4, python": lambda m: f'import psi4\npsi4.geometry("""\n{m.pair}\n{m.zmatrix()}""")\n',
    "psi4, block": lambda m: f"{m.pair}\n{m.lines(unit=BOHR)}units bohr\nsymmetry c1\nno_com\n",
    "mopac": lambda m: f"PM7 CHARGE={m.charge} {SPINS[m.multiplicity]}\nname\n\n{m.padded(MOPAC)}",
    "turbomole": lambda m: (
        f"$coord\n{m.lines(XYZ + ' {l}', BOHR)}"
        f"$eht charge={m.charge} unpaired={m.multiplicity - 1}\n$end\n"
    ),
    "sdf": v2000,
    "mol, V3000": v3000,
    "pdb": pdb,
}
COLUMNS = ["0", "1", "-1", "7", "0.0", "0.3791", "-1.25", "T", "x"]
LINES = ["", "1 2 1.0", "note", "H 0.1 0.2 3.0", "0.5 0.25 0.125", "5", "scale 2", "END", "# note"]


def reference_energy(m):
    atoms = list(zip(m.symbols, m.positions, strict=True))
    field = gto.M(atom=atoms, charge=m.charge, spin=m.multiplicity - 1, verbose=0).RHF()
    field.max_cycle = 1  # FCI does not depend on the orbitals.
    solver = fci.FCI(field.run())
    energies, vectors = solver.kernel(nroots=99)
    spins = [solver.spin_square(v, field.mol.nao, field.mol.nelec)[1] for v in vectors]
    return next(e for e, s in zip(energies, spins, strict=True) if abs(s - m.multiplicity) < 1e-4)


def options_for(name, m):
    """A PDB file has no place for the multiplicity."""
    return {"multiplicity": m.multiplicity} if name == "pdb" else {}


def same_molecule(frames, m, has_spin):
    """Equal atoms, distances, charge and multiplicity, and so an equal energy."""
    if len(frames) != 1 or list((frame := frames[0]).symbols) != m.symbols:
        return False
    distances = pdist(frame.coordinates) * (BOHR if frame.unit == "bohr" else 1)
    return (
        np.allclose(distances, pdist(m.positions), rtol=0, atol=1e-9)
        and (frame.charge or 0) == m.charge
        and frame.multiplicity == (m.multiplicity if has_spin else None)
    )


@pytest.mark.parametrize("step", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_every_dialect_gives_the_energy_of_pyscf(tmp_path, step):
    rng = np.random.default_rng(step)
    for name, write in list(DIALECTS.items())[::step]:
        m = sample(rng)
        (tmp_path / "input").write_text(write(m))
        energy = load_molecule(tmp_path / "input", **options_for(name, m)).fci_energy
        assert energy == pytest.approx(reference_energy(m), abs=1e-8), name


def with_additions(text, rng):
    """The text with one more line, or with one more column in one line or in all alike."""
    lines = text.split("\n")
    for k in range(len(lines)):
        yield [*lines[:k], str(rng.choice(LINES)), *lines[k:]]
    atoms = [k for k, line in enumerate(lines) if line.count(".") >= 3 or line[:2] in ("H ", "He")]
    for position in range(8):
        for rows in (atoms, rng.choice(atoms, 1)):
            column, changed = str(rng.choice([*COLUMNS, "random"])), list(lines)
            for k in rows:
                fields = lines[k].split()
                fields.insert(position, f"{rng.normal():.6f}" if column == "random" else column)
                changed[k] = " ".join(fields) if position < len(fields) else lines[k] + " " + column
            yield changed


@pytest.mark.parametrize("name", DIALECTS)
@pytest.mark.parametrize("count", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_an_added_line_or_column_is_harmless_or_reported(tmp_path, name, count):
    rng, path = np.random.default_rng(count), tmp_path / "input"
    for _ in range(count):
        m = sample(rng)
        path.write_text(text := DIALECTS[name](m))
        assert same_molecule(read_frames(path), m, name != "pdb")
        for lines in with_additions(text, rng):
            path.write_text("\n".join(lines))
            with suppress(InputError, ShadowWarning):  # Warnings are raised in this file.
                if not same_molecule(read_frames(path), m, name != "pdb"):
                    load_molecule(path, **options_for(name, m))
                    pytest.fail("Misread in silence:\n" + "\n".join(lines))
