"""Check ingested bits against what the calibration circuits ideally give.

A calibration circuit has known ideal means t_S of the products Z_S of one and two qubits. A shot's
*agreement* is Σ_S t_S z_S. With noise that damps Z_S by B > 0, the agreement of the bits as stated
exceeds that of the reversed bits by B/2 · Σ_S (t_S − t_reversed(S))² on average. If the stated
order is wrong, the difference changes its sign.
"""

from dataclasses import dataclass, field

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.exchange.entries import BIT_ORDERS
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.monomials import sorting_signs
from fermion_shadow_chem.majorana.paulis import eigenstates
from fermion_shadow_chem.protocols.settings import Batch, Permutations

_SIGNIFICANCE = 3.0
#: Of a circuit: the agreement as stated, reversed and without noise; and Σ_shots (difference)².
_Row = tuple[float, float, float, float]


def ideal_means(circuit: Batch) -> np.ndarray:
    """For one calibration circuit: ⟨Z_j⟩ on the diagonal, ⟨Z_j Z_k⟩ above it, 0 where unknown."""
    settings, n = circuit.settings, circuit.settings.n_modes
    assert circuit.inputs is not None
    if circuit.targets is None:
        q = settings.matrices()[0]
        c = q @ GaussianState.from_occupation(circuit.inputs[0]).covariance @ q.T
        xx, xy, yx, yy = (c[i::2, j::2] for i in (0, 1) for j in (0, 1))
        z = np.diag(xy)
        return np.diag(z) + np.triu(np.outer(z, z) - xx * yy + xy * yx, 1)
    assert isinstance(settings, Permutations)
    slots = np.flatnonzero(np.isin(settings.permutation[0], circuit.targets[0]))
    sign = sorting_signs(settings.permutation[:1, slots])[0] * settings.signs[0, slots].prod()
    means = np.zeros((n, n))
    means[slots[0] // 2, slots[-1] // 2] = sign * eigenstates(circuit.targets, n)[1][0]
    return means


@dataclass
class BitOrderCheck:
    """Gathers the evidence of calibration circuits, one at a time."""

    stated: str
    rows: list[_Row] = field(default_factory=list)

    def add(self, circuit: Batch, outcomes: np.ndarray, counts: np.ndarray) -> _Row:
        """``outcomes`` (K, n) are the circuit's distinct bits, by qubit under the stated order."""
        means = ideal_means(circuit)
        singles, pairs = np.diag(means), np.triu(means, 1)
        stated, backwards = (
            z @ singles + np.sum(z @ pairs * z, axis=1)
            for z in (1.0 - 2.0 * outcomes, 1.0 - 2.0 * outcomes[:, ::-1])
        )
        weights = counts / counts.sum()
        scatter = weights @ (stated - backwards) ** 2 / counts.sum()
        self.rows.append((weights @ stated, weights @ backwards, np.sum(means**2), scatter))
        return self.rows[-1]

    def misfit(self) -> str | None:
        """A phrase if the circuits show next to none of their signal."""
        stated, _, ideal, _ = np.array(self.rows).reshape(-1, 4).T
        scale = max(ideal.sum(), 1e-9)
        fit, error = stated.sum() / scale, np.linalg.norm(stated) / scale
        if fit < _SIGNIFICANCE * error and fit + 2 * error < 0.5 and np.count_nonzero(ideal) >= 10:
            return f"the calibration circuits show {fit:.0%} ± {error:.0%} of their ideal signal"
        return None

    def verdict(self) -> tuple[bool, str]:
        """Whether the order is confirmed, with a sentence. Contradicting counts are refused."""
        if not self.rows:
            return False, (
                f"The bit order {self.stated} could not be checked, because there are no "
                "calibration circuits. If it is wrong, so is the energy."
            )
        stated, backwards, ideal, scatter = np.array(self.rows).T
        scale = max(ideal.sum(), 1e-9)
        fit, other_fit, gaps = stated.sum() / scale, backwards.sum() / scale, stated - backwards
        # Circuits, not shots, are independent. Among very few, a clear contrast must do instead.
        score = gaps.sum() / max(np.linalg.norm(gaps), 1e-9)
        by_shots = gaps.sum() / max(np.sqrt(scatter.sum()), 1e-9)
        clear = by_shots < -2 * _SIGNIFICANCE and other_fit > max(0.5, fit + 0.25)
        if score < -_SIGNIFICANCE or clear:
            other = BIT_ORDERS[1 - BIT_ORDERS.index(self.stated)]
            raise InputError(
                f"The bits are in reversed order: the calibration circuits show {fit:.0%} of their "
                f"ideal signal when read as {self.stated}, and {other_fit:.0%} when read as "
                f"{other}. Use --bit-order {other}."
            )
        if misfit := self.misfit():
            raise InputError(
                f"The counts do not fit the manifest: {misfit}. Either the counts belong to "
                "another export, to other circuits or to other qubits, or the noise leaves nothing "
                "to measure."
            )
        clear = by_shots > 2 * _SIGNIFICANCE and fit > max(0.5, other_fit + 0.25)
        if score > _SIGNIFICANCE or clear:
            return True, f"The calibration circuits confirm the bit order {self.stated}."
        return False, (
            f"The {len(gaps):,} calibration circuits are too few or too noisy to confirm the bit "
            f"order {self.stated}. If it is wrong, so is the energy."
        )
