"""What MC-PDFT, NEVPT2, the spectra and orbital optimisation give back."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.correlation.casscf.search import OrbitalHistory
from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.results import report
from fermion_shadow_chem.results.properties import JointEstimate
from fermion_shadow_chem.support.estimate import UNITS

ELECTRONVOLTS = UNITS["eV"]
_WAVEFUNCTION_METHODS = ("NEVPT2", "tailored CCSD", "AFQMC")
# In hartree.
_NEGLIGIBLE = 1e-6


class Tabulated(report.Printable):
    """A dataclass that prints as a table, and converts to JSON."""

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: plain numbers, strings and lists."""
        return plain(self)


def plain(value: Any) -> Any:
    """Dataclasses as dictionaries, and arrays and tuples as lists."""
    if hasattr(value, "__dataclass_fields__"):
        return {item.name: plain(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


@dataclass(frozen=True, repr=False)
class CorrelatedEnergy(Tabulated, Estimate[float]):
    """A total energy in hartree that includes correlation from outside the active space.

    Attributes:
        method: "NEVPT2", "tailored CCSD", "AFQMC", or the name of the on-top functional.
        reference: The energy of the state itself, from the same shots.
        correction: ``value`` minus ``reference``. The two are correlated, and ``stderr`` allows
            for that.
        dropped: For NEVPT2, the number of perturbers whose norm is within the noise.
        biased: Always True, because the energy is not linear in the shots. See ``notes``.
        reliable: False if the shots are too few for a trustworthy error bar.
    """

    method: str
    reference: Estimate[float]
    correction: Estimate[float]
    dropped: int
    biased: bool
    reliable: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def _report(self) -> report.Report:
        rows = {"this state": self.reference, "correction": self.correction, "total": self}
        table = [["", "energy / Ha", "± / mHa"]]
        table += [[name, f"{e.value:.8f}", f"{1e3 * e.stderr:.3f}"] for name, e in rows.items()]
        title = (
            self.method if self.method in _WAVEFUNCTION_METHODS else f"MC-PDFT with {self.method}"
        )
        return report.Report(title, [table], report.remarks(self.notes, self.warnings))


@dataclass(frozen=True, repr=False)
class Spectrum(Tabulated, JointEstimate):
    """Ionisation or excitation energies in hartree, in ascending order.

    Attributes:
        kind: "ionization" or "excitation".
        total_energies: The total energy of each final state.
        oscillator_strengths: Of excitations, if the molecule has a geometry; else None.
        pole_strengths: Of ionisations, 1 for a doubly occupied orbital; else None.
        unresolved: For each level, whether the shots cannot tell it from a neighbour. Such levels
            share their strengths equally.
        kept, dropped: The numbers of directions of the subspace that were used and left out.
        biased: Always True, because eigenvalues are not linear in the RDMs. See ``notes``.
        reliable: False if the shots are too few for a trustworthy error bar.
    """

    kind: str
    total_energies: Estimate[np.ndarray]
    oscillator_strengths: Estimate[np.ndarray] | None
    pole_strengths: Estimate[np.ndarray] | None
    unresolved: np.ndarray
    kept: int
    dropped: int
    biased: bool
    reliable: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def _report(self) -> report.Report:
        strengths = self.oscillator_strengths or self.pole_strengths
        name = "oscillator strength" if self.oscillator_strengths else "pole strength"
        table = [["level", "Ha", "±", "eV", "±", *([name, "±"] if strengths else []), ""]]
        for i, pair in enumerate(zip(self.value, self.stderr, strict=True)):
            row = [str(i + 1), *(f"{x:.6f}" for x in pair)]
            row += [f"{ELECTRONVOLTS * x:.3f}" for x in pair]
            if strengths:
                row += [f"{strengths.value[i]:z.4f}", f"{strengths.stderr[i]:.4f}"]
            table.append([*row, "unresolved" if self.unresolved[i] else ""])
        title = {
            "ionization": "Ionisation energies, by the extended Koopmans theorem",
            "excitation": "Excitation energies, by subspace expansion",
        }[self.kind]
        return report.Report(title, [table], report.remarks(self.notes, self.warnings))


@dataclass(frozen=True)
class OrbitalRound:
    """One measurement of an orbital optimisation.

    Attributes:
        energy: In that round's orbitals, before they were improved.
        shots: With those for calibration.
        gradient: The size of the orbital gradient, as the energy in hartree that a Newton step on
            the active space would gain.
        noise: The mean of that size for noise alone.
    """

    energy: Estimate[float]
    shots: int
    gradient: float
    noise: float


@dataclass(frozen=True, repr=False)
class OrbitalOptimization(Tabulated):
    """How the orbitals of a result were found.

    Attributes:
        converged: Whether the gradient came within its noise.
        rounds: The number of measurements before the final one.
        total_shots: Of all rounds and of the final measurement, with calibration.
        residual: In hartree, how far above the minimum the noise is expected to have left the
            orbitals. The result's energy is that of these orbitals, so it includes this much.
        history: One `OrbitalRound` for each round.
    """

    converged: bool
    rounds: int
    total_shots: int
    residual: float
    history: tuple[OrbitalRound, ...]

    def _report(self) -> report.Report:
        table = [["round", "shots", "energy / Ha", "± / mHa", "gradient / mHa", "noise / mHa"]]
        for number, r in enumerate(self.history, 1):
            small = (f"{1e3 * x:.3f}" for x in (r.energy.stderr, r.gradient, r.noise))
            table.append([str(number), f"{r.shots:,}", f"{r.energy.value:.6f}", *small])
        return report.Report(
            f"Orbital optimisation: {report.optimization_summary(self)}", [table], []
        )


def optimization_of(molecule: Molecule, final_shots: int) -> OrbitalOptimization | None:
    """None unless the molecule's orbitals were optimised on shots."""
    if molecule.orbitals is None or (search := OrbitalHistory.of(molecule)) is None:
        return None
    history = tuple(
        OrbitalRound(Estimate(value, stderr), int(shots), gradient, noise)
        for value, stderr, shots, gradient, noise in search.rounds.tolist()
    )
    converged = molecule.orbitals.optimized_for is not None
    total = final_shots + sum(round_.shots for round_ in history)
    return OrbitalOptimization(converged, len(history), total, history[-1].noise, history)


def optimization_warnings(optimization: OrbitalOptimization, stderr: float) -> list[str]:
    """What needs attention, for a final energy with this error bar."""
    if not optimization.converged:
        return [
            f"The orbitals had not converged after round {optimization.rounds}, so the energy lies "
            "above CASSCF. Raise --max-rounds, or optimise result.molecule further."
        ]
    if optimization.residual > max(stderr / 2, _NEGLIGIBLE):
        return [
            f"Noise has left the orbitals about {1e3 * optimization.residual:.2g} mHa above their "
            "minimum, which the energy's error bar does not include. Raise --round-shots."
        ]
    return []
