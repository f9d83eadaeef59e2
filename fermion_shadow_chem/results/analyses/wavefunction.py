"""What a pure-state result shows of its wavefunction."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.estimation.wavefunction.fit import WavefunctionFit
from fermion_shadow_chem.results import report

_SHOWN = 10


@dataclass(frozen=True)
class Determinant:
    """One term of a wavefunction.

    Attributes:
        alpha: The active orbitals that hold an α electron, counted from 0.
        beta: The same for β.
        occupation: A sign for each orbital: 2, a, b or 0.
        amplitude: Its CI coefficient in PySCF's signs, with ``.value`` and ``.stderr``.
    """

    alpha: tuple[int, ...]
    beta: tuple[int, ...]
    occupation: str
    amplitude: Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Wavefunction(report.Printable):
    """The pure state that fits the shots best, in the molecule's active orbitals.

    Attributes:
        energy: Its exact energy in hartree, and so an upper bound on the lowest energy with these
            numbers of α and β electrons, whatever the noise. Shot noise biases it upwards.
        determinants: Those that the shots support, the largest first and positive.
        is_complex: Whether the shots show phases.
        acceptance: The share of the shots that had the right numbers of electrons.
        weight: The share of those that this state explains. The rest is noise.
        dropped_weight: The share of the state that lies in determinants too small to resolve.
        bias_allowance: The part of the error bar of the result's ``energy`` that allows for what
            the model of the noise misses, in hartree. It adds in quadrature.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> result = fsc.estimate_energy("h2", state="compact", mitigation="pure-state", seed=1)
        >>> [term.occupation for term in result.wavefunction.determinants[:2]]
        ['20', '02']
    """

    energy: float
    determinants: tuple[Determinant, ...]
    is_complex: bool
    acceptance: float
    weight: Estimate[float]
    dropped_weight: Estimate[float]
    bias_allowance: float
    _fit: WavefunctionFit = field(kw_only=True)

    @classmethod
    def of(cls, fit: WavefunctionFit, energy: float, bias_allowance: float) -> "Wavefunction":
        state, dropped = fit.fitted.state, fit.dropped
        # The amplitudes are normalised without the determinants that were dropped.
        shrinkage = (dropped.value**2 + dropped.stderr**2) * np.abs(state.amplitudes) ** 2 / 4
        amplitudes = fit.fitted.amplitudes.with_extra(shrinkage).scalars()
        orbitals, terms = range(state.n_orbitals), []
        for a, b, value in zip(state.alpha.tolist(), state.beta.tolist(), amplitudes, strict=True):
            alpha, beta = (tuple(p for p in orbitals if string >> p & 1) for string in (a, b))
            signs = "".join("0ab2"[(p in alpha) + 2 * (p in beta)] for p in orbitals)
            terms.append(Determinant(alpha, beta, signs, value))
        weight = fit.noise.map(-np.ones((1, len(fit.noise.value))), 1.0).scalars()[0]
        is_complex = np.iscomplexobj(state.amplitudes)
        facts = is_complex, fit.acceptance, weight, dropped, bias_allowance
        return cls(energy, tuple(terms), *facts, _fit=fit)

    @cached_property
    def ci(self) -> np.ndarray:
        """Normalised, in the layout and signs of PySCF's FCI. Refused past 2 × 10⁷ entries."""
        return self._fit.fitted.state.matrix()

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, strings and lists. Each amplitude has a real and an imaginary part."""
        terms = [
            {
                "alpha": list(term.alpha),
                "beta": list(term.beta),
                "real": term.amplitude.value.real,
                "imaginary": float(term.amplitude.value.imag),
                "stderr": term.amplitude.stderr,
            }
            for term in self.determinants
        ]
        return {
            "energy": self.energy,
            "is_complex": self.is_complex,
            "acceptance": self.acceptance,
            "weight": {"value": self.weight.value, "stderr": self.weight.stderr},
            "dropped_weight": {
                "value": self.dropped_weight.value,
                "stderr": self.dropped_weight.stderr,
            },
            "bias_allowance": self.bias_allowance,
            "determinants": terms,
        }

    def _report(self) -> report.Report:
        title = f"Wavefunction of {len(self.determinants):,} determinants: {self.energy:.8f} Ha"
        return report.Report(title, [report.determinant_table(self.determinants[:_SHOWN])], [])
