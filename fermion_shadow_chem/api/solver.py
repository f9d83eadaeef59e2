"""A PySCF ``fcisolver`` that measures the active space."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from numbers import Integral
from operator import xor
from typing import Any, NoReturn, Unpack

import numpy as np

from fermion_shadow_chem.api.loops import Series, checked_options
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.integrals import lowest_determinant, symmetrised
from fermion_shadow_chem.chemistry.solvers.reference import hartree_fock_orbitals
from fermion_shadow_chem.choices import RunOptions
from fermion_shadow_chem.correlation.rdms import density_matrices
from fermion_shadow_chem.errors import InputError, ShadowWarning
from fermion_shadow_chem.experiment.options import whole
from fermion_shadow_chem.results.energy import EnergyResult
from fermion_shadow_chem.results.further import spin_free_vector

# In hartree: a low estimate of the gap that resists a change of the state.
_GAP = 0.25
_ONE_STATE = "ShadowSolver measures one state, chosen by its spin and by root=."


@dataclass(frozen=True, eq=False)
class MeasuredState:
    """What PySCF holds as ``mc.ci``: a measurement, in place of a CI vector."""

    result: EnergyResult

    @cached_property
    def rdms(self) -> tuple[np.ndarray, np.ndarray]:
        return density_matrices(spin_free_vector(self.result).value)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        if (wavefunction := self.result.wavefunction) is None or wavefunction.is_complex:
            raise InputError(
                "This part of PySCF needs a CI vector, and ShadowSolver has measured RDMs only. "
                "For NEVPT2 use mitigation='pure-state' and a real state, or estimate_energy with "
                "rdm_order=4."
            )
        return wavefunction.ci.copy()

    @cached_property
    def ctypes(self) -> Any:
        """PySCF's NEVPT2 hands this to its C code."""
        return np.asarray(self).ctypes

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "This part of PySCF needs a CI vector to vary, and ShadowSolver's is measured. "
            "MC-PDFT gradients are not available; those of CASCI and CASSCF are."
        )

    ravel = reshape = conj = __getitem__ = _refuse
    size = shape = property(_refuse)

    def energy(self, constant: float, one: np.ndarray, two: np.ndarray) -> float:
        return float(constant + np.sum(one * self.rdms[0]) + np.sum(two * self.rdms[1]) / 2)

    def still_applies(self, one: np.ndarray, two: np.ndarray) -> bool:
        """Whether a state prepared for these integrals would gain too little to be measured.

        The gain is about Var(δH)/gap. δH acts mostly through the change of the Fock matrix
        between orbitals of different occupation, and through the change of the integrals.
        """
        assert self.result.molecule.spin_free_integrals is not None
        _, old_one, old_two = self.result.molecule.spin_free_integrals
        if old_one.shape != one.shape:
            return False
        gamma, change = self.rdms[0], two - old_two
        fock = one - old_one + np.tensordot(change - change.swapaxes(1, 3) / 2, gamma, 2)
        particles, holes = gamma, np.eye(len(one)) - gamma / 2
        singles = np.trace(fock @ particles @ fock @ holes)
        doubles = np.einsum(
            "pqrs,pa,qb,rc,sd,abcd",
            change,
            holes,
            particles,
            holes,
            particles,
            change,
            optimize=True,
        )
        return bool((abs(singles) + abs(doubles) / 2) / _GAP < self.result.energy.stderr / 10)


class ShadowSolver:
    """Measures RDMs for PySCF's CASCI, CASSCF and MC-PDFT: ``mc.fcisolver = ShadowSolver(…)``.

    CASSCF gets a new measurement whenever its orbitals have moved enough to change the state, and
    else the last one's RDMs, so it converges at PySCF's own tolerances. Its last energy then comes
    from the shots that the orbitals were fitted to, and is biased slightly downwards;
    `optimize_orbitals` ends with fresh shots instead.

    Args:
        root: Which state of the spin that ``nelecas`` gives; 0 is the lowest. It counts the
            states of all irreps.
        **options: Keywords of ``estimate_energy``, for every measurement. ``state`` may also be a
            function from the current `Molecule` to a state.

    Attributes:
        result: The `EnergyResult` of the last measurement, which has the error bar.
        measurements: How many there have been.

    Example:
        >>> from pyscf import gto, mcscf
        >>> import fermion_shadow_chem as fsc
        >>> field = gto.M(atom="H 0 0 0; H 0 0 1.2", basis="6-31g", verbose=0).RHF().run()
        >>> mc = mcscf.CASSCF(field, 2, 2)
        >>> mc.fcisolver = fsc.ShadowSolver(noise="depolarizing:0.05", seed=1)
        >>> print(f"{mc.kernel()[0]:.1f}")
        -1.1
    """

    nroots = 1
    converged = True
    # PySCF sets these.
    spin: Any = None
    orbsym: Any = None
    wfnsym: Any = None
    ss_value: Any = None

    def __init__(self, *, root: int = 0, **options: Unpack[RunOptions]) -> None:
        checked = checked_options("ShadowSolver", options, ("out", "overwrite"))
        assert checked.seed is not None
        self.root, self.seed = whole(root, "root", 0, 100), checked.seed
        self._series = Series(options, checked.seed)
        self.result: EnergyResult | None = None
        self.measurements = 0
        self._last: MeasuredState | None = None

    @property
    def total_shots(self) -> int:
        """The shots of all measurements, with those for calibration."""
        return self._series.shots

    def copy(self) -> "ShadowSolver":
        """A shallow copy, for PySCF."""
        return copy.copy(self)

    def dump_flags(self, verbose: Any = None) -> None:
        """For PySCF's log, to which this solver adds nothing."""

    def kernel(
        self,
        h1e: np.ndarray,
        eri: np.ndarray,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        ecore: float = 0.0,
        **_: Any,
    ) -> tuple[float, MeasuredState]:
        """The energy, and the measurement that stands for the CI vector."""
        if self.nroots != 1:
            raise InputError(f"{_ONE_STATE} It takes neither nroots nor state averaging.")
        one, two = _integrals(h1e, eri, norb)
        # Between its own iterations, CASSCF passes a flag in place of a state that is no array.
        last, within_casscf = self._last, isinstance(ci0, bool | np.bool_)
        if last is not None and within_casscf and last.still_applies(one, two):
            return last.energy(ecore, one, two), last
        integrals = symmetrised(ecore, one, two)
        modes = lowest_determinant(integrals, *self._electrons(nelec))
        self._require_own_symmetry(modes)
        rotation = hartree_fock_orbitals(integrals, modes, check_stability=False)
        molecule = Molecule("active space", modes, integrals, self.root, hf_orbitals=rotation)
        self.result = self._series.measure(molecule)
        self.measurements += 1
        self._last = MeasuredState(self.result)
        return self._last.energy(ecore, one, two), self._last

    def approx_kernel(
        self,
        h1e: np.ndarray,
        eri: np.ndarray,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        ecore: float = 0.0,
        **_: Any,
    ) -> tuple[float, MeasuredState]:
        """For CASSCF's inner iterations, which take no shots."""
        state = self._state(ci0)
        return state.energy(ecore, *_integrals(h1e, eri, norb)), state

    def make_rdm1(self, ci: Any, norb: int, nelec: Any, *_: Any, **__: Any) -> np.ndarray:
        """The spin-summed 1-RDM."""
        return self._state(ci).rdms[0].copy()

    def make_rdm12(
        self, ci: Any, norb: int, nelec: Any, *_: Any, **__: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The spin-summed RDMs. The 2-RDM has the eightfold symmetry of real integrals."""
        one, two = self._state(ci).rdms
        return one.copy(), two.copy()

    def make_rdm2(self, ci: Any, norb: int, nelec: Any, *_: Any, **__: Any) -> np.ndarray:
        """The 2-RDM of `make_rdm12`."""
        return self.make_rdm12(ci, norb, nelec)[1]

    def make_rdm1s(
        self, ci: Any, norb: int, nelec: Any, *_: Any, **__: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The α and β 1-RDMs. For N_α = N_β they are equal, as in any state of definite spin."""
        state = self._state(ci)
        molecule, total = state.result.molecule, state.rdms[0]
        excess = (molecule.n_alpha - molecule.n_beta) * total / np.trace(total)
        if molecule.n_alpha != molecule.n_beta:
            try:
                both = state.result.one_rdm.value.real
                excess = both[::2, ::2] - both[1::2, 1::2]
            except InputError:
                warnings.warn(
                    "These shots do not give the spin density, so it is taken as proportional to "
                    "the density. CASSCF and MC-PDFT energies do not depend on it.",
                    ShadowWarning,
                    stacklevel=2,
                )
        # The measured state has Sz ≥ 0, and its mirror image has the spins exchanged.
        if (self.spin if self.spin is not None else np.ndim(nelec) and nelec[0] - nelec[1]) < 0:
            excess = -excess
        return (total + excess) / 2, (total - excess) / 2

    def spin_square(self, ci: Any, norb: int, nelec: Any) -> tuple[float, float]:
        """⟨S²⟩ and 2S + 1. ``result.spin_squared`` has the error bar."""
        value = self._state(ci).result.spin_squared.value
        return value, float(np.sqrt(1 + 4 * max(value, 0)))

    def _state(self, ci: Any) -> MeasuredState:
        if not isinstance(ci, MeasuredState):
            raise InputError(
                f"ShadowSolver has RDMs only of what it measured; got a {type(ci).__name__}. Call "
                "the CASCI or CASSCF object's kernel() first."
            )
        return ci

    def _require_own_symmetry(self, modes: Sequence[int]) -> None:
        """PySCF sets ``wfnsym`` to the determinant's irrep itself, so only another is refused."""
        if self.wfnsym is not None:
            irreps = [] if self.orbsym is None else [self.orbsym[mode // 2] for mode in modes]
            # The last digit of an irrep's number is that of its D2h subgroup, where XOR multiplies.
            own = reduce(xor, (int(irrep) % 10 for irrep in irreps), 0)
            if not isinstance(self.wfnsym, Integral) or self.wfnsym % 10 != own:
                raise InputError(f"{_ONE_STATE} Leave wfnsym unset.")
        spin = abs(sum(1 - 2 * (mode % 2) for mode in modes)) / 2
        if self.ss_value is not None and abs(self.ss_value - spin * (spin + 1)) > 1e-6:
            raise InputError(f"{_ONE_STATE} Give the spin by nelecas=(N_α, N_β), not by fix_spin.")

    def _electrons(self, nelec: Any) -> tuple[int, int]:
        total = int(np.sum(nelec))
        unpaired = int(np.ptp(nelec)) if np.ndim(nelec) else total % 2
        unpaired = unpaired if self.spin is None else abs(self.spin)
        if unpaired > total or (total - unpaired) % 2:
            raise InputError(f"{total} electrons cannot have {unpaired} unpaired. Change spin.")
        return (total + unpaired) // 2, (total - unpaired) // 2


def _integrals(h1e: Any, eri: Any, norb: int) -> tuple[np.ndarray, np.ndarray]:
    from pyscf import ao2mo

    one = np.asarray(h1e)
    if one.shape != (norb, norb) or np.iscomplexobj(one):
        raise InputError(
            "ShadowSolver takes real orbitals that both spins share. Use mcscf.CASCI or "
            "mcscf.CASSCF."
        )
    return one, ao2mo.restore(1, np.asarray(eri), norb)
