"""Properties other than the energy, each with an error bar from the same shots."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.estimation.sums.groups import pooled
from fermion_shadow_chem.protocols.registry import ALL_ENSEMBLES, MITIGATIONS
from fermion_shadow_chem.results import report
from fermion_shadow_chem.results.natural import NaturalOccupations
from fermion_shadow_chem.support.estimate import with_sources

_DEBYE = 2.541746473
_SCALARS = {"particle_number": "⟨N⟩", "spin_z": "⟨Sz⟩", "spin_squared": "⟨S²⟩"}


@dataclass(frozen=True)
class JointEstimate(Estimate[np.ndarray]):
    """Several estimates from the same shots, whose errors are therefore correlated.

    Attributes:
        covariance: Between the entries of ``value.ravel()``, with ``stderr`` squared on its
            diagonal. The combination ``w @ value`` has the variance ``w @ covariance @ w``.
    """

    covariance: np.ndarray


@dataclass(frozen=True, repr=False)
class Gradient(report.Printable, JointEstimate):
    """∂E/∂R in hartree per bohr, of shape (atoms, 3).

    Attributes:
        symbols: The atoms, in the order of the rows.
        caveat: Why this is not the slope of the energy, or None if it is.
    """

    symbols: tuple[str, ...]
    caveat: str | None

    def to_dict(self) -> dict[str, Any]:
        """What ``--gradient --json`` prints under "gradient"."""
        return _plain(self) | {"symbols": list(self.symbols), "caveat": self.caveat}

    def _report(self) -> report.Report:
        table = [["atom", "x", "±", "y", "±", "z", "±"]]
        for i, symbol in enumerate(self.symbols):
            cells = np.stack([self.value[i], self.stderr[i]], axis=1).ravel()
            table.append([f"{i + 1} {symbol}", *(f"{cell:z.6f}" for cell in cells)])
        remarks = report.remarks([self.caveat] if self.caveat else [])
        return report.Report("Nuclear gradient in Ha/bohr", [table], remarks)


@dataclass(frozen=True, eq=False, repr=False)
class Properties(report.Printable):
    """The attributes of an ``EnergyResult`` that have these names, as one table.

    Attributes:
        assumed: The names of those that the method takes as given, and so does not measure.
        notes: How to read the values, and why any of them is None.
    """

    particle_number: Estimate[float] | None
    spin_z: Estimate[float] | None
    spin_squared: Estimate[float] | None
    dipole: JointEstimate | None
    natural_occupations: NaturalOccupations | None
    assumed: tuple[str, ...]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What ``--properties --json`` prints under "properties"."""
        data: dict[str, Any] = {
            name: None if (estimate := getattr(self, name)) is None else _plain(estimate)
            for name in (*_SCALARS, "dipole", "natural_occupations")
        }
        if self.natural_occupations is not None:
            unresolved = self.natural_occupations.unresolved.tolist()
            data["natural_occupations"] |= {"biased": True, "unresolved": unresolved}
        return data | {"assumed": list(self.assumed), "notes": list(self.notes)}

    def _report(self) -> report.Report:
        scalars = [["", "value", "±"]]
        for name, label in _SCALARS.items():
            if (estimate := getattr(self, name)) is not None:
                bar = "assumed" if name in self.assumed else f"{estimate.stderr:.5f}"
                scalars.append([label, f"{estimate.value:z.5f}", bar])
        tables = [scalars]
        if (dipole := self.dipole) is not None:
            tables.append([["dipole", "e·bohr", "±", "debye", "±"]])
            for axis, *pair in zip("xyz", dipole.value, dipole.stderr, strict=True):
                tables[-1].append([axis, *(f"{u * x:z.5f}" for u in (1, _DEBYE) for x in pair)])
        if (natural := self.natural_occupations) is not None:
            tables.append([["natural orbital", "occupation", "±", ""]])
            for i, (value, stderr) in enumerate(zip(natural.value, natural.stderr, strict=True)):
                mark = "unresolved" if natural.unresolved[i] else ""
                tables[-1].append([str(i + 1), f"{value:z.5f}", f"{stderr:.5f}", mark])
        return report.Report("Properties", tables, report.remarks(self.notes))


class _Result(Protocol):
    """An ``EnergyResult``, which has each of the `Properties` as an attribute too."""

    molecule: Molecule
    ensemble: str
    mitigation: str


def gather_properties(result: _Result) -> Properties:
    """Every property that this molecule and these shots allow."""
    found: dict[str, Any] = {}
    missing: dict[str, list[str]] = {}
    others = {"dipole": "dipole", "natural_occupations": "natural occupations"}
    for name, label in (_SCALARS | others).items():
        try:
            found[name] = getattr(result, name)
        except InputError as error:
            found[name] = None
            missing.setdefault(str(error), []).append(label)
    assumed, notes = assumptions(result)
    molecule = result.molecule
    if molecule.n_core:
        notes.append(
            f"⟨N⟩ and the occupations leave out the {2 * molecule.n_core} core electrons."
            + " The dipole includes them." * (found["dipole"] is not None)
        )
    if found["dipole"] is not None and molecule.pyscf_mole().charge:
        notes.append("An ion's dipole depends on the origin, here that of the coordinates.")
    if found["natural_occupations"] is not None:
        notes.append(
            "Natural occupations are biased: noise pushes eigenvalues apart, most where they are "
            "unresolved from a neighbour. The error bars include that."
        )
    notes += [f"No {' or '.join(labels)}: {cause}" for cause, labels in missing.items()]
    return Properties(**found, assumed=assumed, notes=tuple(notes))


def assumptions(result: _Result) -> tuple[tuple[str, ...], list[str]]:
    """Which properties the method takes as given, and a note that says so."""
    return MITIGATIONS[result.mitigation].assumptions(ALL_ENSEMBLES[result.ensemble])


def stack(parts: Sequence[PropagatedEstimate]) -> PropagatedEstimate:
    """Estimates from one tally as one vector, with their fluctuations side by side."""

    def side_by_side(source: str) -> np.ndarray:
        tables = [part.deviations.get(source, np.zeros((0, len(part.value)))) for part in parts]
        if "/" not in source:  # Measured groups, which some parts have pooled further than others.
            fewest = min(len(table) for table in tables if len(table))
            tables = [pooled(table, fewest) for table in tables]
        most = max(map(len, tables))
        return np.hstack([np.pad(table, ((0, most - len(table)), (0, 0))) for table in tables])

    sources = dict.fromkeys(source for part in parts for source in part.deviations)
    return PropagatedEstimate(
        np.concatenate([part.value for part in parts]),
        {source: side_by_side(source) for source in sources},
        np.concatenate([part.extra for part in parts]),
    )


def joint_estimate(parts: Sequence[PropagatedEstimate], run: str) -> JointEstimate:
    """Each part keeps its own error bar; the groups give the correlations between them."""
    together = stack(parts)
    covariance = np.diag(together.extra)
    for rows in together.deviations.values():
        covariance = covariance + rows.T @ rows.conj()
    stderr = np.concatenate([part.estimate().stderr for part in parts])
    spread = np.sqrt(covariance.diagonal().real)
    scale = np.divide(stderr, spread, out=np.zeros_like(stderr), where=spread > 0)
    joint = JointEstimate(together.value, stderr, covariance * np.outer(scale, scale))
    return with_sources(joint, run, together.deviations, together.extra)


def _plain(estimate: Estimate) -> dict[str, Any]:
    names = ("value", "stderr", "covariance")[: 2 + isinstance(estimate, JointEstimate)]
    return {name: np.asarray(getattr(estimate, name)).tolist() for name in names}
