"""Formats that are not read, recognised so that a refusal can name them."""

import re

FORMATS = (
    "The geometry formats that are read are XYZ, Z-matrices, MOL, SDF, PDB, Turbomole's coord, and "
    "the inputs of Gaussian, ORCA, Q-Chem, Psi4 and MOPAC."
)
_CONVERT = "Save the geometry as XYZ; Open Babel and ASE convert most formats."
_FINAL = "Save its final geometry as XYZ, for example with cclib or Open Babel."
_NUMBERS = r"(?:[ \t]+-?[0-9]+\.[0-9]+(?:E[-+][0-9]+)?)"

# These hold lines of a format that is read, and so are looked for first.
_LOOKALIKES = {
    "Gaussian output": (
        r"^ Entering Gaussian System|^ Gaussian, Inc\.|^ +(Standard|Input|Z-Matrix) orientation:",
        _FINAL,
    ),
    "ORCA output": (r"^ +\* O +R +C +A \*", _FINAL),
    "Q-Chem output": (r"^ +Welcome to Q-Chem", _FINAL),
    "Psi4 output": (r"^ +Psi4: An Open-Source Ab Initio", _FINAL),
    "a CIF file": (r"^[ \t]*_(atom_site[._]|cell_length_a)", _CONVERT),
    "an AutoDock PDBQT file": (r"^(TORSDOF|ENDROOT)\b", _CONVERT),
    "an MDL reaction file": (r"\A\$RXN", _CONVERT),
}
_OTHERS = {
    "a Tripos MOL2 file": r"^@<TRIPOS>",
    "a Molden file": r"^[ \t]*\[(Molden Format|Atoms)\]",
    "a Gaussian formatted checkpoint file": r"^Number of atoms +I ",
    "an XCrySDen XSF file": r"^[ \t]*(PRIMCOORD|PRIMVEC)\b|\AATOMS$",
    "a DFTB+ GEN file": r"\A *[0-9]+ +[CSF] *\n",
    "a BIOVIA CAR file": r"\A!BIOSYM",
    "a cube file": rf"\A.*\n.*\n *-?[0-9]+{_NUMBERS}{{3}}.*\n( *-?[0-9]+{_NUMBERS}{{3}} *\n){{3}}",
    "a GAMESS input": r"^ ?\$(CONTRL|DATA)\b",
    "a CFOUR input": r"^\*(CFOUR|ACES2|CRAPS)\b",
    "a Molpro input": r"^[ \t]*geom(etry)?[ \t]*=|^\*\*\*,",
    "an NWChem input": r"^[ \t]*geometry\b(?s:.*)^[ \t]*end\b",
    "a Dalton molecule file": r"^[ \t]*Atomtypes[ \t]*=",
    "an OpenMolcas input": r"^[ \t]*&(GATEWAY|SEWARD)\b",
    "a Quantum ESPRESSO input": r"^[ \t]*ATOMIC_POSITIONS\b",
    "a CP2K input": r"^[ \t]*&(FORCE_EVAL|COORD)\b",
    "a Turbomole gradient or control file": r"^\$(grad|atoms)\b",
    "an FHI-aims geometry": rf"^[ \t]*atom(_frac)?{_NUMBERS}{{3}}",
    "a VASP POSCAR file": r"\A.*\n.*\n([-0-9.e \t]{5,}\n){3}(.*\n){1,3} *(Direct|Cart)",
    "a LAMMPS file": r"^ITEM: TIMESTEP|^[ \t]*[0-9]+ atom types",
    "a GROMACS GRO file": rf"\A.*\n *[0-9]+ *\n *[0-9]+[A-Z]\w* +\w+ +[0-9]+{_NUMBERS}{{3}}",
    "XML, such as CML": r"\A\s*<[?a-z]",
    "JSON, such as QCSchema": r"\A\s*\[?\s*\{\s*\"",
    "a Python script": r"^(import \w+|from [\w.]+ import )",
    "an InChI, which holds no positions": r"\A\s*InChI=",
    "a SMILES string, which holds no positions": (
        r"\A(?-i:(?:Cl|Br|[BCNOPSFIcnos]|\[[\w@+-]{1,9}\])(?:Cl|Br|\[[\w@+-]{1,9}\]"
        r"|[BCNOPSFIcnos1-9()=#/\\.]){1,500})(?:[ \t]+[A-Z][\w-]*)?\s*\Z"
    ),
}


def lookalike_message(text: str) -> str | None:
    for name, (pattern, remedy) in _LOOKALIKES.items():
        if re.search(pattern, text[:100_000], re.MULTILINE):
            return f"This is {name}, which is not read. {remedy}"
    return None


def other_format_message(text: str) -> str | None:
    for name, pattern in _OTHERS.items():
        if re.search(pattern, text[:20_000], re.MULTILINE | re.IGNORECASE):
            return f"This looks like {name}. That format is not read. {_CONVERT}"
    return None
