"""N2 in 6-31G from a (6,6) space: AFQMC and tailored CCSD through a noisy circuit, and controls.

``python -m benchmarks.n2_curve`` runs whatever ``docs/n2.json`` lacks, which is about an hour
of one core in all. It then prints the manual's table and draws ``docs/n2.png``. Name some of the
trial states to run only those.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto, mcscf

import fermion_shadow_chem as fsc
from fermion_shadow_chem.correlation.wavefunction import afqmc, tccsd
from fermion_shadow_chem.majorana.sectors import ci_matrix
from fermion_shadow_chem.majorana.selected import SelectedState

DATA = Path(__file__).parents[1] / "docs" / "n2.json"
EQUILIBRIUM = 1.0975135
# In units of that length, with the 1s orbitals frozen. From Robledo-Moreno et al., in the file
# energies_n2_6-31g.txt of the repository kevinsung/sqd_data_repository.
FCI = {
    0.9: -109.03295881,
    1.0: -109.10288938,
    1.1: -109.09636143,
    1.2: -109.05783109,
    1.3: -109.01042367,
    1.4: -108.96530462,
    1.5: -108.92716929,
    1.6: -108.89752093,
    1.7: -108.87622914,
    1.8: -108.86205640,
    1.9: -108.85315802,
    2.0: -108.84774625,
}
POINTS = (1.0, 1.5, 2.0)
_MAX_CZ, _FROZEN, _SEED = 80, 2, 1
_RUN: dict[str, Any] = {"noise": "device:0.003", "shots": 300_000, "mitigation": "pure-state"}
# Smaller amplitudes of the exact states are left out, which costs them under 1 mHa.
_THRESHOLD = 3e-3
_CONTROL = afqmc.WalkOptions(target=2.5e-3, max_steps=5000)


def _field(r: float) -> Any:
    """The Hartree–Fock solution that has the molecule's symmetry."""
    atoms = f"N 0 0 0; N 0 0 {r * EQUILIBRIUM}"
    return gto.M(atom=atoms, basis="6-31g", symmetry=True, verbose=0).RHF().run()


def _molecule(r: float) -> fsc.Molecule:
    return fsc.load_molecule(f"N 0 0 0; N 0 0 {r * EQUILIBRIUM}", basis="6-31g", active=(6, 6))


def _measured(molecule: fsc.Molecule) -> dict[str, Any]:
    result = fsc.estimate_energy(molecule, state="compact", max_cz=_MAX_CZ, seed=_SEED, **_RUN)
    found = {
        "active space": result.energy,
        "tailored CCSD": result.tccsd(frozen=_FROZEN),
        "AFQMC": result.afqmc(frozen=_FROZEN, target=1.5e-3, seed=_SEED),
    }
    return {name: [energy.value, energy.stderr] for name, energy in found.items()}


def _control(molecule: fsc.Molecule, ci: np.ndarray) -> dict[str, Any]:
    whole, short = (SelectedState.of_matrix(ci, 6, (3, 3), cut) for cut in (0, _THRESHOLD))
    walked = afqmc.afqmc(molecule, short, _FROZEN, _SEED, _CONTROL).mean
    return {
        "active space": [molecule.energy_of_matrix(ci), 0],
        "tailored CCSD": [tccsd.tccsd(molecule, whole, _FROZEN).value, 0],
        "AFQMC": [walked.value, walked.stderr],
    }


def _ideal(molecule: fsc.Molecule) -> np.ndarray:
    vector = fsc.compact_circuit(molecule, max_cz=_MAX_CZ).final_state_vector(dtype=np.complex128)
    ci = ci_matrix(vector, np.arange(12).reshape(2, 6), (3, 3))
    return (ci * np.exp(-1j * np.angle(ci.flat[np.argmax(abs(ci))]))).real


def _coupled_cluster(r: float) -> dict[str, Any]:
    solver = _field(r).CCSD(frozen=_FROZEN).run(max_cycle=300)
    return {"CCSD(T)": [solver.e_tot + solver.ccsd_t(), 0]}


TRIALS = {
    "noisy circuit": lambda r: _measured(_molecule(r)),
    "noisy circuit, CASSCF orbitals": lambda r: _measured(
        fsc.load_molecule(mcscf.CASSCF(_field(r), 6, 6).run())
    ),
    "ideal circuit": lambda r: _control(molecule := _molecule(r), _ideal(molecule)),
    "exact CASCI": lambda r: _control(molecule := _molecule(r), molecule.fci_matrix()),
    "Hartree–Fock": lambda r: _control(molecule := _molecule(r), molecule.hf_matrix()),
    "none": _coupled_cluster,
}


def _stored() -> list[dict[str, Any]]:
    return json.loads(DATA.read_text("utf-8")) if DATA.exists() else []


def run(trial: str) -> None:
    for r in FCI if trial == "none" else POINTS:
        if not any((row["trial"], row["r"]) == (trial, r) for row in _stored()):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", fsc.ShadowWarning)
                row = {"trial": trial, "r": r, "FCI": FCI[r], "energies": TRIALS[trial](r)}
            for warning in caught:
                print(f"{trial}, R = {r}: {warning.message}", file=sys.stderr)
            lines = ",\n".join(json.dumps(item, ensure_ascii=False) for item in [*_stored(), row])
            DATA.write_text(f"[\n{lines}\n]\n", "utf-8")


def curve(trial: str, method: str) -> np.ndarray:
    """Rows of R, the energy, its error bar and FCI."""
    rows = [row for row in _stored() if row["trial"] == trial and method in row["energies"]]
    found = sorted((row["r"], *row["energies"][method], row["FCI"]) for row in rows)
    return np.reshape(found, (-1, 4)).T


def table() -> str:
    """In mHa from FCI."""
    lines = [f"| Method | State | {' | '.join(f'R = {r}' for r in POINTS)} |", "|---" * 5 + "|"]
    for method in ("AFQMC", "tailored CCSD", "active space", "CCSD(T)"):
        for trial in TRIALS:
            cells = {
                r: f"{1e3 * (value - exact):+.1f}" + f" ± {1e3 * stderr:.1f}" * bool(stderr)
                for r, value, stderr, exact in curve(trial, method).T
            }
            if cells:
                row = [method, trial, *(cells.get(r, "") for r in POINTS)]
                lines.append(f"| {' | '.join(row)} |".replace("-", "−"))
    return "\n".join(lines)


def draw(path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    top.plot(EQUILIBRIUM * np.array(list(FCI)), list(FCI.values()), "k", label="FCI")
    series = [
        ("none", "CCSD(T)", "CCSD(T)", "--", "gray", 0),
        ("noisy circuit", "active space", "noisy circuit, active space alone", "v", "#CC79A7", 0),
        ("Hartree–Fock", "AFQMC", "AFQMC from Hartree–Fock", "x", "#D55E00", 0),
        ("exact CASCI", "AFQMC", "AFQMC from exact CASCI", "d", "#009E73", -2),
        ("ideal circuit", "AFQMC", "AFQMC from the ideal circuit", "s", "#56B4E9", -1),
        (
            "noisy circuit",
            "tailored CCSD",
            "tailored CCSD from the noisy circuit",
            "^",
            "#E69F00",
            1,
        ),
        ("noisy circuit", "AFQMC", "AFQMC from the noisy circuit", "o", "#0072B2", 0),
    ]
    for trial, method, label, marker, color, offset in series:
        r, value, stderr, exact = curve(trial, method)
        style = {"fmt": marker, "color": color, "markersize": 5}
        top.errorbar(EQUILIBRIUM * r, value, label=label, **style)
        bottom.errorbar(
            EQUILIBRIUM * r + 0.02 * offset, 1e3 * (value - exact), 1e3 * stderr, **style
        )
    top.set(ylabel="energy / Ha", title=f"N₂ in 6-31G, from 12 qubits and {_MAX_CZ} CZs")
    top.set_ylim(top=-108.5)
    top.legend(fontsize="small", loc="upper left", ncols=2)
    bottom.axhline(0, color="black", linewidth=0.8)
    bottom.axhspan(-1.6, 1.6, color="green", alpha=0.15, linewidth=0)
    bottom.set(xlabel="bond length / Å", ylabel="energy − FCI / mHa", ylim=(-15, 30))
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    for name in sys.argv[1:] or TRIALS:
        run(name)
    print(table())
    draw(DATA.with_suffix(".png"))
