"""A classical shadow of any state, from which observables are read afterwards."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from math import comb
from typing import Any

import numpy as np

from fermion_shadow_chem.backends.cluster import Cluster
from fermion_shadow_chem.circuits.checks import orthogonal
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation import overlaps
from fermion_shadow_chem.estimation.corrections.damping import Findings, symmetry_monomials
from fermion_shadow_chem.estimation.linear import Estimate, Linear
from fermion_shadow_chem.estimation.moments import Method
from fermion_shadow_chem.estimation.observables import Observable, to_observable
from fermion_shadow_chem.estimation.rdms import RDM, rdm_from_moments
from fermion_shadow_chem.estimation.reading import Reading
from fermion_shadow_chem.estimation.sums.monomial_sums import require_room
from fermion_shadow_chem.estimation.sums.tally import Tally
from fermion_shadow_chem.experiment.options import whole
from fermion_shadow_chem.majorana import monomials, slater
from fermion_shadow_chem.majorana.gaussian import GaussianState, checked_orbitals
from fermion_shadow_chem.majorana.overlaps import gaussian_overlap_terms
from fermion_shadow_chem.majorana.pfaffians import monomial_values
from fermion_shadow_chem.majorana.rdm import require_map_room
from fermion_shadow_chem.protocols.protocol import UNIFORM, Protocol
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.results import report
from fermion_shadow_chem.results.energy import announce

# Up to this many terms, looking each one up beats keeping sums for all monomials.
_FEW_TERMS = 50
_SMALL_TABLE = 300_000
# Determinants that share one pass over the shots: here, and in a task on a cluster.
_DETERMINANTS_PER_PASS = 512
_DETERMINANTS_PER_TASK = 32


class _Shots:
    """Records, with the sums that all views of one shadow share."""

    def __init__(self, protocol: Protocol, records: Sequence[tuple[str, Record]]) -> None:
        self.protocol = protocol
        self.estimation = [record for stream, record in records if stream == UNIFORM]
        self.calibrated = Tally(protocol, listed=())
        self.calibrated.add(pair for pair in records if pair[0] != UNIFORM)
        self._dense: tuple[int, Tally] | None = None

    def all_monomials(self, order: int) -> Tally:
        # Symmetry mitigation reads B_2 off degree 4.
        order = max(order, 2) if self.protocol.mitigation == "symmetry" else order
        if self._dense is None or self._dense[0] != order:
            self._dense = (order, self.calibrated.with_monomials(order, None, self.estimation))
        return self._dense[1]

    def only(self, terms: Sequence[np.ndarray]) -> Tally:
        """Sums for these monomials (by qubit), and for those that the mitigation reads."""
        if self.protocol.mitigation == "symmetry":
            terms = [*terms, *symmetry_monomials(self.protocol)[0]]
        listed = [
            np.unique(np.concatenate([t for t in terms if t.shape[1] == degree]), axis=0)
            for degree in sorted({t.shape[1] for t in terms})
        ]
        order = listed[-1].shape[1] // 2 if listed else 1
        return self.calibrated.with_monomials(order, listed, self.estimation if listed else [])

    def for_observable(self, observable: Observable) -> Tally:
        protocol, order = self.protocol, max(observable.order, 1)
        count = sum(len(indices) for indices, _ in observable.terms.values())
        size = comb(2 * protocol.n_qubits, 2 * min(order, protocol.n_qubits // 2))
        many = count > _FEW_TERMS and size < max(_SMALL_TABLE, 100 * count)
        # Per-term dampings are looked up by a monomial's place among all of them.
        if many or (protocol.mitigation == "per-term" and order <= 2):
            return self.all_monomials(order)
        return self.only(
            [monomials.relabel(t, protocol.qubit_of_mode)[0] for t, _ in observable.terms.values()]
        )


class Shadow:
    """Settings and outcomes, from ``collect``. Every estimate has ``.value`` and ``.stderr``."""

    def __init__(self, _shots: _Shots, _method: Method) -> None:
        self._shots, self._method, self._protocol = _shots, _method, _shots.protocol

    @property
    def n_modes(self) -> int:
        return self._protocol.n_modes

    @property
    def shots(self) -> int:
        return sum(record.bits.shape[0] * record.bits.shape[1] for record in self._shots.estimation)

    @property
    def calibration_shots(self) -> int:
        return self._shots.calibrated.calibration_shots

    @property
    def seed(self) -> int:
        return self._protocol.seed

    @property
    def unmitigated(self) -> "Shadow":
        """The same shots, read with the noise left in."""
        return Shadow(self._shots, replace(self._method, mitigate=False))

    def with_estimator(
        self, estimator: str, *, batches: int = 10, calibration_batches: int = 20
    ) -> "Shadow":
        """The same shots, read with "best", "plain" or "median-of-means".

        ``batches`` and ``calibration_batches`` are the paper's K_e and K_c, each at most 30.
        """
        return Shadow(
            self._shots, Method(estimator, self._method.mitigate, batches, calibration_batches)
        )

    @cached_property
    def fidelities(self) -> tuple[Estimate, ...]:
        """Entry k is B_k, as far as the mitigation measures them."""
        symmetry = self._protocol.mitigation == "symmetry"
        tally = self._shots.only([]) if symmetry else self._shots.calibrated
        result = Reading(tally, replace(self._method, mitigate=True)).fidelities()
        return () if result is None else tuple(result.scalars())

    def expectation(self, operator: Any) -> Estimate:
        """tr(ρ H) for an even fermionic, Majorana, interaction or Jordan–Wigner qubit operator."""
        findings = Findings()
        estimate = self._expectation(to_observable(operator, self.n_modes), findings)
        announce(findings)
        return estimate

    def rdm(self, k: int) -> RDM:
        """The k-RDM. A size that will not fit is refused before it is allocated."""
        k, findings = whole(k, "k", 1, 10**6), Findings()
        require_map_room(self.n_modes, k)
        require_room(self._protocol.n_qubits, k)
        self._require_covered(k)
        moments = Reading(self._shots.all_monomials(k), self._method).moments(k, findings)
        announce(findings)
        return rdm_from_moments(moments, self.n_modes, k)

    def monomial(self, indices: Sequence[int], *, basis: np.ndarray | None = None) -> Estimate:
        """⟨Γ_S⟩ = (−i)^k ⟨γ̃_S⟩ for 2k rising ``indices``, where γ̃_j = Σ_l basis[j, l] γ_l."""
        if np.ndim(indices) != 1 or len(indices) % 2 or not len(indices):
            raise InputError(
                f"A monomial needs a list of an even, positive number of indices, got {indices!r}: "
                "matchgate shadows cannot see odd operators."
            )
        subset = monomials.checked_indices(self.n_modes, np.array([indices])).astype(np.int16)
        findings = Findings()
        if basis is None:
            observable = Observable(0.0, {len(indices) // 2: (subset, np.ones(1))})
            estimate = self._expectation(observable, findings)
        else:
            estimate = self._rotated(self._sized(orthogonal(basis), "basis")[subset[0]], findings)
        announce(findings)
        return estimate

    def gaussian_overlap(self, covariance: np.ndarray | GaussianState) -> Estimate:
        """tr(ρ ρ_g) for a pure or mixed Gaussian state, with C[a, b] = −i tr(ρ_g γ_a γ_b)."""
        state = covariance if isinstance(covariance, GaussianState) else GaussianState(covariance)
        target, findings = self._sized(state.covariance, "covariance"), Findings()

        def terms(covariances: np.ndarray) -> np.ndarray:
            return gaussian_overlap_terms(target, covariances)[:, None]

        estimate = self._by_degree(terms, 1, np.arange(self.n_modes + 1), findings).scalars()[0]
        announce(findings)
        return estimate

    def slater_overlap(self, orbitals: np.ndarray, *, client: Any = None) -> Estimate:
        """⟨ψ|φ⟩, from a shadow of ``vacuum_superposition(ψ, τ)`` or of its circuit.

        Args:
            orbitals: (τ, n) with orthonormal rows, for |φ⟩ = Π_i (Σ_p orbitals[i, p] a†_p)|0⟩ on
                ψ's own n modes. Or (D, τ, n), for arrays of D overlaps.
            client: A ``dask.distributed.Client`` whose workers share the determinants.
        """
        try:
            single = np.ndim(orbitals) <= 2
        except ValueError:
            single = False  # Ragged, which the check explains.
        given = checked_orbitals(orbitals, 2 if single else 3)
        batch = given[None] if single else given
        count, particles, n = batch.shape
        if (needed := n + slater.ancilla_count(particles)) != self.n_modes:
            raise InputError(
                f"Determinants of {particles} particles in {n} modes need a shadow of "
                f"vacuum_superposition(ψ, {particles}), on {needed} modes; this has {self.n_modes}."
            )
        if not count:
            return Estimate(np.zeros(0, complex), np.zeros(0))
        size = _DETERMINANTS_PER_PASS if client is None else _DETERMINANTS_PER_TASK
        blocks = np.split(batch, range(size, count, size))
        if client is None:
            parts = [self._slater_block(block) for block in blocks]
        else:
            parts = list(Cluster(client, self, Shadow._slater_block).map(blocks))
        values, errors, messages = zip(*parts, strict=True)
        announce(Findings(list(dict.fromkeys(chain(*messages)))))
        value, stderr = np.concatenate(values), np.concatenate(errors)
        return Estimate(value.item(), stderr.item()) if single else Estimate(value, stderr)

    def _slater_block(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Values, errors and warnings, which a worker cannot announce itself."""
        terms, findings = (
            partial(slater.slater_overlap_terms, slater.with_ancillas(batch)),
            Findings(),
        )
        half = self._by_degree(terms, len(batch), np.arange(self.n_modes + 1), findings).estimate()
        return 2 * half.value.astype(complex), 2 * half.stderr, findings.warnings

    def _expectation(self, observable: Observable, findings: Findings) -> Estimate:
        self._require_covered(observable.order)
        reading = Reading(self._shots.for_observable(observable), self._method)
        return reading.expectation(observable, findings).scalars()[0]

    def _rotated(self, rows: np.ndarray, findings: Findings) -> Estimate:
        """The monomial of the Majorana operators Σ_l rows[j, l] γ_l."""
        k = len(rows) // 2
        if overlaps.reads_by_degree(Reading(self._shots.calibrated, self._method)):
            block = np.arange(2 * k, dtype=np.int16)[None]

            def terms(covariances: np.ndarray) -> np.ndarray:
                return monomial_values(rows @ covariances @ rows.T, block)[..., None]

            return self._by_degree(terms, 1, np.array([k]), findings).scalars()[0]
        # Monomials of one degree are damped differently here, so expand in them.
        self._require_covered(k)
        require_room(self._protocol.n_qubits, k)
        subsets = monomials.monomials(self.n_modes, k)
        minors = np.linalg.det(rows.T[subsets])
        kept = np.abs(minors) > 1e-13
        return self._expectation(Observable(0.0, {k: (subsets[kept], minors[kept])}), findings)

    def _require_covered(self, order: int) -> None:
        mitigation = self._protocol.mitigation
        if order > 2 and self._method.mitigate and mitigation in ("symmetry", "per-term"):
            raise InputError(
                f"{mitigation} mitigation covers monomials of degree 2 and 4, and this needs "
                f"degree {2 * order}. Collect with mitigation='calibration'."
            )

    def _sized(self, matrix: np.ndarray, name: str) -> np.ndarray:
        if len(matrix) != 2 * self.n_modes:
            raise InputError(
                f"{name} must be {2 * self.n_modes} × {2 * self.n_modes} for this shadow's "
                f"{self.n_modes} modes, got {matrix.shape}."
            )
        return matrix

    def _by_degree(
        self, terms: overlaps.Terms, count: int, degrees: np.ndarray, findings: Findings
    ) -> Linear:
        reading, records = Reading(self._shots.calibrated, self._method), self._shots.estimation
        return overlaps.by_degree(reading, records, terms, count, degrees, findings)

    def _report(self) -> report.Report:
        facts = {
            "": "",
            "ensemble": self._protocol.ensemble,
            "estimator": self._method.estimator,
            "mitigation": self._protocol.mitigation if self._method.mitigate else "none",
            "shots": f"{self.shots:,}, and {self.calibration_shots:,} for calibration",
            "seed": str(self.seed),
        }
        return report.Report(
            f"Shadow of {self.n_modes} modes", [list(map(list, facts.items()))], []
        )

    def __repr__(self) -> str:
        return report.as_text(self._report())

    def _repr_html_(self) -> str:
        return report.as_html(self._report())


def make_shadow(
    protocol: Protocol, records: Sequence[tuple[str, Record]], estimator: str
) -> Shadow:
    return Shadow(_Shots(protocol, records), Method(estimator))
