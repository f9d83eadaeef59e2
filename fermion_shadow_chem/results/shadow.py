"""A classical shadow of any state, from which observables are read afterwards."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from math import comb
from typing import Any

import numpy as np

from fermion_shadow_chem.backends.cluster import Cluster
from fermion_shadow_chem.choices import EstimatorName
from fermion_shadow_chem.circuits.checks import orthogonal
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation import overlaps
from fermion_shadow_chem.estimation.corrections.registry import CORRECTIONS
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimator
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.moments import require_order
from fermion_shadow_chem.estimation.observables import Observable, to_observable
from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.estimation.rdms import RDM, rdm_from_moments
from fermion_shadow_chem.estimation.sums.monomial_sums import require_room
from fermion_shadow_chem.estimation.tally import Tally
from fermion_shadow_chem.experiment.options import whole
from fermion_shadow_chem.majorana import monomials, slater
from fermion_shadow_chem.majorana.gaussian import GaussianState, checked_orbitals
from fermion_shadow_chem.majorana.overlaps import gaussian_overlap_terms
from fermion_shadow_chem.majorana.pfaffians import monomial_values
from fermion_shadow_chem.majorana.rdm import require_map_room
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import UNIFORM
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
        self._correction = CORRECTIONS[protocol.mitigation.name]
        self.own_monomials = self._correction.monomials(protocol)
        self._dense: tuple[int, Tally] | None = None

    def all_monomials(self, order: int) -> Tally:
        order = max([order, *(terms.shape[1] // 2 for terms in self.own_monomials)])
        if self._dense is None or self._dense[0] != order:
            self._dense = (order, self.calibrated.with_monomials(order, None, self.estimation))
        return self._dense[1]

    def only(self, terms: Sequence[np.ndarray]) -> Tally:
        """Sums for these monomials (by qubit), and for those that the mitigation reads."""
        terms = [*terms, *self.own_monomials]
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
        if many or (self._correction.needs_all_monomials and order <= 2):
            return self.all_monomials(order)
        return self.only(
            [monomials.relabel(t, protocol.qubit_of_mode)[0] for t, _ in observable.terms.values()]
        )


class Shadow(report.Printable):
    """A classical shadow: the settings and outcomes of many shots on one state.

    ``collect`` and ``load_shadow`` make one. Each of its estimates is mitigated, and has ``.value``
    and ``.stderr``.
    """

    def __init__(self, _shots: _Shots, _method: Method) -> None:
        self._shots, self._method, self._protocol = _shots, _method, _shots.protocol

    @property
    def n_modes(self) -> int:
        """The modes of the state, without any ancillas of symmetry mitigation."""
        return self._protocol.n_modes

    @property
    def shots(self) -> int:
        """The shots on the state."""
        return sum(record.bits.shape[0] * record.bits.shape[1] for record in self._shots.estimation)

    @property
    def calibration_shots(self) -> int:
        """The shots on calibration circuits."""
        return self._shots.calibrated.calibration_shots

    @property
    def seed(self) -> int:
        """The seed that repeats this shadow."""
        return self._protocol.seed

    @property
    def unmitigated(self) -> "Shadow":
        """The same shots, read with the noise left in."""
        return Shadow(self._shots, replace(self._method, mitigate=False))

    def with_estimator(
        self, estimator: EstimatorName, *, batches: int = 10, calibration_batches: int = 20
    ) -> "Shadow":
        """Read the same shots with another estimator.

        Args:
            estimator: "best", "plain" or "median-of-means".
            batches: For the median of means, the paper's K_e. At most 30.
            calibration_batches: The paper's K_c. At most 30.

        Returns:
            A shadow that shares this one's shots.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> shadow = fsc.collect([0, 0, 1, 0], noise="depolarizing:0.1", seed=1)  # |10⟩
            >>> print(f"{shadow.with_estimator('median-of-means').monomial([2, 3]).value:.1f}")
            1.0
        """
        return Shadow(
            self._shots, Method(estimator, self._method.mitigate, batches, calibration_batches)
        )

    @cached_property
    def fidelities(self) -> tuple[Estimate, ...]:
        """Entry k is B_k, as far as the mitigation measures them."""
        tally = self._shots.only([]) if self._shots.own_monomials else self._shots.calibrated
        result = Estimator(tally, replace(self._method, mitigate=True)).fidelities()
        return () if result is None else tuple(result.scalars())

    def expectation(self, operator: Any) -> Estimate:
        """Estimate tr(ρ H).

        Args:
            operator: An even fermionic, Majorana, interaction or Jordan–Wigner qubit operator of
                OpenFermion.

        Returns:
            The estimate, which is complex unless the operator is Hermitian.

        Example:
            >>> from openfermion import FermionOperator
            >>> import fermion_shadow_chem as fsc
            >>> shadow = fsc.collect([0, 0, 1, 0], noise="depolarizing:0.1", seed=1)  # |10⟩
            >>> print(f"{shadow.expectation(FermionOperator('0^ 0')).value:.1f}")
            1.0
        """
        diagnostics = Diagnostics()
        estimate = self._expectation(to_observable(operator, self.n_modes), diagnostics)
        announce(diagnostics)
        return estimate

    def rdm(self, k: int) -> RDM:
        """Estimate a reduced density matrix. One that will not fit in memory is refused at once.

        Args:
            k: Its order: the number of creation operators.

        Returns:
            ⟨a†_p1 … a†_pk a_q1 … a_qk⟩, with an error bar for each element.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> shadow = fsc.collect([0, 0, 1, 0], noise="depolarizing:0.1", seed=1)  # |10⟩
            >>> shadow.rdm(1).value.shape
            (2, 2)
        """
        k, diagnostics = whole(k, "k", 1, 10**6), Diagnostics()
        require_map_room(self.n_modes, k)
        require_room(self._protocol.n_qubits, k)
        self._require_covered(k)
        moments = Estimator(self._shots.all_monomials(k), self._method).moments(k, diagnostics)
        announce(diagnostics)
        return rdm_from_moments(moments, self.n_modes, k)

    def monomial(self, indices: Sequence[int], *, basis: np.ndarray | None = None) -> Estimate:
        """Estimate the Majorana monomial ⟨Γ_S⟩ = (−i)^k ⟨γ̃_S⟩.

        Args:
            indices: S, as 2k indices in ascending order.
            basis: An orthogonal matrix, for γ̃_j = Σ_l basis[j, l] γ_l. By default γ̃ = γ.

        Returns:
            The estimate, which is real.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> shadow = fsc.collect([0, 0, 1, 0], noise="depolarizing:0.1", seed=1)  # |10⟩
            >>> print(f"{shadow.monomial([0, 1]).value:.1f}")  # Z on qubit 0
            -1.0
        """
        if np.ndim(indices) != 1 or len(indices) % 2 or not len(indices):
            raise InputError(
                f"A monomial needs a list of an even, positive number of indices, got {indices!r}: "
                "matchgate shadows cannot see odd operators."
            )
        subset = monomials.checked_indices(self.n_modes, np.array([indices])).astype(np.int16)
        diagnostics = Diagnostics()
        if basis is None:
            observable = Observable(0.0, {len(indices) // 2: (subset, np.ones(1))})
            estimate = self._expectation(observable, diagnostics)
        else:
            estimate = self._rotated(
                self._sized(orthogonal(basis), "basis")[subset[0]], diagnostics
            )
        announce(diagnostics)
        return estimate

    def gaussian_overlap(self, covariance: np.ndarray | GaussianState) -> Estimate:
        """Estimate tr(ρ ρ_g) for a pure or mixed Gaussian state ρ_g.

        Args:
            covariance: A ``GaussianState``, or its matrix C[a, b] = −i tr(ρ_g γ_a γ_b).

        Returns:
            The estimate, which is real.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> shadow = fsc.collect([0, 0, 1, 0], noise="depolarizing:0.1", seed=1)  # |10⟩
            >>> same = fsc.GaussianState.from_occupation([1, 0])
            >>> print(f"{shadow.gaussian_overlap(same).value:.1f}")
            1.0
        """
        state = covariance if isinstance(covariance, GaussianState) else GaussianState(covariance)
        target, diagnostics = self._sized(state.covariance, "covariance"), Diagnostics()

        def terms(covariances: np.ndarray) -> np.ndarray:
            return gaussian_overlap_terms(target, covariances)[:, None]

        estimate = self._by_degree(terms, 1, np.arange(self.n_modes + 1), diagnostics).scalars()[0]
        announce(diagnostics)
        return estimate

    def slater_overlap(self, orbitals: np.ndarray, *, client: Any = None) -> Estimate:
        """⟨ψ|φ⟩, from a shadow of ``vacuum_superposition(ψ, τ)`` or of its circuit.

        Args:
            orbitals: (τ, n) with orthonormal rows, for |φ⟩ = Π_i (Σ_p orbitals[i, p] a†_p)|0⟩ on
                ψ's own n modes. Or (D, τ, n), for arrays of D overlaps.
            client: A ``dask.distributed.Client`` whose workers share the determinants.

        Returns:
            The complex overlap, or an array of D of them.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> state = fsc.vacuum_superposition([0, 0.6, 0.8, 0], 1)
            >>> shadow = fsc.collect(state, seed=1)
            >>> print(f"{shadow.slater_overlap([[1, 0]]).value.real:.1f}")
            0.8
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
        announce(Diagnostics(list(dict.fromkeys(chain(*messages)))))
        value, stderr = np.concatenate(values), np.concatenate(errors)
        return Estimate(value.item(), stderr.item()) if single else Estimate(value, stderr)

    def _slater_block(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Values, errors and warnings, which a worker cannot announce itself."""
        terms, diagnostics = (
            partial(slater.slater_overlap_terms, slater.with_ancillas(batch)),
            Diagnostics(),
        )
        half = self._by_degree(
            terms, len(batch), np.arange(self.n_modes + 1), diagnostics
        ).estimate()
        return 2 * half.value.astype(complex), 2 * half.stderr, diagnostics.warnings

    def _expectation(self, observable: Observable, diagnostics: Diagnostics) -> Estimate:
        self._require_covered(observable.order)
        estimator = Estimator(self._shots.for_observable(observable), self._method)
        return estimator.expectation(observable, diagnostics).scalars()[0]

    def _rotated(self, rows: np.ndarray, diagnostics: Diagnostics) -> Estimate:
        """The monomial of the Majorana operators Σ_l rows[j, l] γ_l."""
        k = len(rows) // 2
        if overlaps.reads_by_degree(Estimator(self._shots.calibrated, self._method)):
            block = np.arange(2 * k, dtype=np.int16)[None]

            def terms(covariances: np.ndarray) -> np.ndarray:
                return monomial_values(rows @ covariances @ rows.T, block)[..., None]

            return self._by_degree(terms, 1, np.array([k]), diagnostics).scalars()[0]
        # Monomials of one degree are damped differently here, so expand in them.
        self._require_covered(k)
        require_room(self._protocol.n_qubits, k)
        subsets = monomials.monomials(self.n_modes, k)
        minors = np.linalg.det(rows.T[subsets])
        kept = np.abs(minors) > 1e-13
        return self._expectation(Observable(0.0, {k: (subsets[kept], minors[kept])}), diagnostics)

    def _require_covered(self, order: int) -> None:
        require_order(self._protocol, self._method, order)

    def _sized(self, matrix: np.ndarray, name: str) -> np.ndarray:
        if len(matrix) != 2 * self.n_modes:
            raise InputError(
                f"{name} must be {2 * self.n_modes} × {2 * self.n_modes} for this shadow's "
                f"{self.n_modes} modes, got {matrix.shape}."
            )
        return matrix

    def _by_degree(
        self, terms: overlaps.Terms, count: int, degrees: np.ndarray, diagnostics: Diagnostics
    ) -> PropagatedEstimate:
        estimator, records = Estimator(self._shots.calibrated, self._method), self._shots.estimation
        return overlaps.by_degree(estimator, records, terms, count, degrees, diagnostics)

    def _report(self) -> report.Report:
        facts = {
            "": "",
            "ensemble": self._protocol.ensemble.name,
            "estimator": self._method.estimator,
            "mitigation": self._protocol.mitigation.name if self._method.mitigate else "none",
            "shots": f"{self.shots:,}, and {self.calibration_shots:,} for calibration",
            "seed": str(self.seed),
        }
        return report.Report(
            f"Shadow of {self.n_modes} modes", [list(map(list, facts.items()))], []
        )


def make_shadow(
    protocol: Protocol, records: Sequence[tuple[str, Record]], estimator: str
) -> Shadow:
    return Shadow(_Shots(protocol, records), Method(estimator))
