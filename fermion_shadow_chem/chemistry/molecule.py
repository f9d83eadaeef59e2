"""A molecule as the rest of the package sees it: a Hamiltonian and its reference states."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fermion_shadow_chem.chemistry import storage
from fermion_shadow_chem.chemistry.common import frozen, serial, warn, whole_number
from fermion_shadow_chem.chemistry.determinants import index_of
from fermion_shadow_chem.chemistry.integrals import (
    Integrals,
    electrons_per_orbital,
    first_modes,
    lowest_determinant,
)
from fermion_shadow_chem.chemistry.orbitals import Orbitals, transform
from fermion_shadow_chem.chemistry.remarks import Remarks
from fermion_shadow_chem.chemistry.solvers import ci
from fermion_shadow_chem.chemistry.solvers.ccsd import ccsd_amplitudes
from fermion_shadow_chem.chemistry.solvers.reference import hartree_fock_orbitals
from fermion_shadow_chem.errors import ConvergenceError, InputError, TooLargeError

if TYPE_CHECKING:
    from openfermion import InteractionOperator, InteractionRDM

_MAX_ROOT = 100


@dataclass(frozen=True, eq=False, repr=False)
class Molecule:
    """The active electrons of a molecule or a model. Make one with `load_molecule`.

    Modes are spin orbitals with the spins interleaved (α even), and mode 0 is the top bit of a
    state vector's index. Energies are total energies in hartree.

    Attributes:
        name: A label for tables and plots.
        hf_modes: The occupied modes of the reference determinant, in ascending order.
        root: Which state of the requested spin is meant; 0 is the lowest.
        n_core: The number of doubly occupied orbitals that were folded into the Hamiltonian.
        hf_orbitals: None if `hf_modes` is the Hartree–Fock determinant. For a Hamiltonian over
            lattice sites or localised orbitals, the Hartree–Fock orbitals as columns over those.
        remarks: What loading had to say, for results to repeat.
    """

    name: str
    hf_modes: tuple[int, ...]
    _integrals: Integrals
    root: int = 0
    n_core: int = 0
    _orbitals: Orbitals | None = None
    _unrestricted: bool = False
    hf_orbitals: np.ndarray | None = None
    remarks: Remarks = field(default_factory=Remarks)
    _states: list[ci.State] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self._check_root(self.root)

    def __repr__(self) -> str:
        return (
            f"<Molecule {self.name!r}: {self.n_alpha} α and {self.n_beta} β electrons "
            f"in {self.n_orbitals} orbitals, root {self.root}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        # The cached Hamiltonian is sixteen times the size of the integrals that rebuild it.
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def integrals(self) -> Integrals:
        """The Hamiltonian as a constant and one- and two-electron integrals."""
        return self._integrals

    @property
    def orbitals(self) -> Orbitals | None:
        """The atoms, the basis and all orbital coefficients; None if only integrals were given."""
        return self._orbitals

    @property
    def unrestricted(self) -> bool:
        """Whether the α and the β orbitals are different functions of space."""
        return self._unrestricted

    @property
    def n_orbitals(self) -> int:
        """The number of active spatial orbitals."""
        return self._integrals.n_orbitals

    @property
    def n_qubits(self) -> int:
        """The active spin orbitals, one for each qubit."""
        return 2 * self.n_orbitals

    @property
    def n_alpha(self) -> int:
        """The active α electrons."""
        return len(self.hf_modes) - self.n_beta

    @property
    def n_beta(self) -> int:
        """The active β electrons."""
        return sum(mode % 2 for mode in self.hf_modes)

    @property
    def conserves_spin_z(self) -> bool:
        """False if H flips spins. Then only the sum of `n_alpha` and `n_beta` holds for FCI."""
        return self._integrals.conserves_spin_z

    @cached_property
    def hamiltonian(self) -> "InteractionOperator":
        """The Hamiltonian, with the nuclear repulsion and the core in its constant."""
        return self._integrals.operator()

    @property
    def spin_free_integrals(self) -> tuple[float, np.ndarray, np.ndarray] | None:
        """(constant, h[p,q], (pq|rs)), read-only, if real and equal for both spins; else None."""
        integrals = self._integrals
        return (integrals.constant, integrals.one, integrals.two) if integrals.spin_free else None

    @property
    def hf_energy(self) -> float:
        """The energy of the Hartree–Fock determinant."""
        rotated = self.in_hf_orbitals()
        return rotated.integrals.determinant_energy(rotated.hf_modes)

    def in_hf_orbitals(self) -> "Molecule":
        """The molecule with `hf_orbitals` on its qubits; itself if those are None."""
        return self if self.hf_orbitals is None else self._rotated

    @cached_property
    def _rotated(self) -> "Molecule":
        assert self.hf_orbitals is not None
        with serial():
            integrals = self._integrals.rotated(self.hf_orbitals)
        modes = first_modes(self.n_alpha, self.n_beta)
        return Molecule(self.name, modes, integrals, self.root, self.n_core)

    @property
    def fci_energy(self) -> float:
        """The exact energy of state `root` of the requested spin. Solved on first use."""
        return self._fci(self.root).energy

    def energies_up_to(self, energy: float) -> list[float]:
        """The exact energies of the roots up to ``energy``, and of the first one above it."""
        self.require_fci()
        count = min(_MAX_ROOT + 1, ci.count_states(self._integrals, self.n_alpha, self.n_beta))
        with serial():
            self._states[:] = ci.fci_states(self._integrals, self.hf_modes, count, energy)
        return [state.energy for state in self._states]

    def require_fci(self) -> None:
        """Raise `TooLargeError` at once if FCI would not fit."""
        ci.require_fci(self.n_orbitals, self.n_alpha, self.n_beta, self._integrals)

    def fci_vector(self, root: int | None = None) -> np.ndarray:
        """The exact state, of length 2ⁿ, with its largest amplitude real and positive."""
        ci.require_vector(self.n_qubits, "The FCI state vector", self._integrals.remedy)
        return self._fci(self.root if root is None else root).dense(self.n_qubits)

    def fci_matrix(self, root: int | None = None) -> np.ndarray:
        """The state of `fci_vector` as a PySCF CI matrix: α strings by β strings."""
        self._require_matrix()
        state = self._fci(self.root if root is None else root)
        return state.matrix(self.n_orbitals, self.n_alpha, self.n_beta)

    def fci_rdm(self) -> "InteractionRDM":
        """The exact 1- and 2-RDM over spin orbitals."""
        from openfermion import InteractionRDM

        state = self._fci(self.root)
        with serial():
            return InteractionRDM(*ci.rdms(self._integrals, (self.n_alpha, self.n_beta), state))

    def hf_vector(self) -> np.ndarray:
        """The Hartree–Fock determinant as a vector of length 2ⁿ."""
        ci.require_vector(self.n_qubits, "A state vector", self._integrals.remedy)
        return self._determinant().dense(self.n_qubits)

    def hf_matrix(self) -> np.ndarray:
        """The state of `hf_vector` as a PySCF CI matrix."""
        self._require_matrix()
        return self._determinant().matrix(self.n_orbitals, self.n_alpha, self.n_beta)

    def guess_vector(self) -> tuple[np.ndarray, str]:
        """A cheap classical guess of the state, and its method: "cisd", or "hf" if that fails."""
        ci.require_vector(self.n_qubits, "A state vector", self._integrals.remedy)
        state, method = self._guess()
        return state.dense(self.n_qubits), method

    def guess_matrix(self) -> tuple[np.ndarray, str]:
        """The state of `guess_vector` as a PySCF CI matrix, and its method."""
        self._require_matrix()
        state, method = self._guess()
        return state.matrix(self.n_orbitals, self.n_alpha, self.n_beta), method

    def ccsd_amplitudes(self) -> tuple[np.ndarray, np.ndarray]:
        """(t1, t2) on `hf_modes`: T = Σ t1[a,i] a†a a_i + ¼ Σ t2[a,b,i,j] a†a a†b a_j a_i."""
        with serial():
            return ccsd_amplitudes(self._integrals, self.hf_modes)

    def energy_of(self, vector: np.ndarray) -> float:
        """The exact ⟨H⟩ of a normalised vector of length 2ⁿ, with any number of electrons."""
        ci.require_vector(self.n_qubits, "A state vector", self._integrals.remedy)
        vector = np.asarray(vector)
        if vector.shape != (1 << self.n_qubits,) or vector.dtype.kind not in "iufc":
            raise InputError(
                f"A state on {self.n_qubits} qubits is a vector of {1 << self.n_qubits} numbers, "
                f"got shape {vector.shape} and type {vector.dtype}."
            )
        vector = vector.astype(complex if vector.dtype.kind == "c" else float, copy=False)
        with serial():
            norm = float(np.linalg.norm(vector))
            if not abs(norm - 1) < 1e-5:
                raise InputError(f"The state has norm {norm:.6g}, not 1. Divide it by its norm.")
            return self._integrals.constant + ci.expectation(self._integrals, vector) / norm**2

    def require_orbitals(self, what: str) -> Orbitals:
        """`orbitals`, or an `InputError` which says that ``what`` needs them."""
        if self._orbitals is None:
            raise InputError(
                f"{what} needs the geometry, the basis and the orbitals, but {self.name!r} came as "
                "integrals alone. Load it from a geometry or a PySCF object."
            )
        return self._orbitals

    @property
    def mo_coeff(self) -> np.ndarray:
        """All orbitals as columns over the basis functions: core, active, then empty. Read-only."""
        return frozen(self.require_orbitals("mo_coeff").coefficients)

    def pyscf_mole(self) -> Any:
        """A fresh ``pyscf.gto.Mole`` with the atoms and the basis."""
        return self.require_orbitals("A PySCF Mole").mole()

    def pyscf_mean_field(self, what: str = "A PySCF mean field", *, x2c: bool = False) -> Any:
        """A fresh PySCF RHF or ROHF object that holds `mo_coeff` and the reference determinant.

        No SCF is run, so the orbitals are Hartree–Fock orbitals only if the molecule's are.
        ``what`` names, in an error, the calculation that needed the object. A caller that takes
        the object's own ``get_hcore`` can pass ``x2c``, to accept PySCF's spin-free X2C too.

        Example:
            >>> from pyscf import mcscf
            >>> from fermion_shadow_chem import load_molecule
            >>> lih = load_molecule("lih", active=(2, 2))
            >>> print(f"{mcscf.CASCI(lih.pyscf_mean_field(), 2, 2).kernel()[0]:.6f}")
            -7.862286
        """
        orbitals = self.require_orbitals(what)
        spins = electrons_per_orbital(self.hf_modes, self.n_orbitals)
        with serial():
            solver = orbitals.coulomb_field(self.n_core, self._integrals, what, x2c=x2c)
            return orbitals.occupy(solver, np.concatenate([np.full(self.n_core, 2), spins]))

    def with_orbitals(
        self,
        mo_coeff: np.ndarray,
        optimized_for: str | None = None,
        *,
        mean_field: Any = None,
        search: Mapping[str, np.ndarray] | None = None,
    ) -> "Molecule":
        """The same molecule, with as many core and active orbitals, in other orbitals.

        Args:
            mo_coeff: Real, orthonormal orbitals, laid out as `mo_coeff`.
            optimized_for: The state ("fci", say) whose energy is stationary in these orbitals, as
                after CASSCF. Its nuclear gradient then needs no caveat about the orbitals.
            mean_field: This molecule's `pyscf_mean_field`, to reuse its integrals in a loop.
            search: Arrays in which `optimize_orbitals` records how it found the orbitals.

        Returns:
            A `Molecule` in exactly these orbitals, with the same `hf_modes` and `root`.

        Example:
            >>> from fermion_shadow_chem import load_molecule
            >>> lih = load_molecule("lih", active=(2, 2))
            >>> print(f"{lih.with_orbitals(lih.mo_coeff[:, [0, 1, 5, 2, 3, 4]]).fci_energy:.6f}")
            -7.876539
        """
        old = self.require_orbitals("A change of orbitals")
        with serial():
            solver = mean_field or old.coulomb_field(
                self.n_core, self._integrals, "A change of orbitals", x2c=True
            )
            purpose = None if optimized_for is None else (str(optimized_for), self.root)
            coefficients = old.checked(mo_coeff, solver)
            orbitals = Orbitals(old.system, coefficients, np.nan, purpose, search)
            integrals = transform(solver, *orbitals.split(self.n_core, self.n_orbitals))
            rotation = None
            # A loop's orbitals are near those before, so it searches only if those needed it.
            if mean_field is None or self.hf_orbitals is not None:
                rotation = hartree_fock_orbitals(integrals, self.hf_modes, check_stability=False)
        return replace(self, _integrals=integrals, _orbitals=orbitals, hf_orbitals=rotation)

    def energy_of_matrix(self, matrix: np.ndarray) -> float:
        """The exact ⟨H⟩ of a normalised CI matrix, laid out as `fci_matrix`."""
        self._require_matrix()
        with serial():
            electrons = self.n_alpha, self.n_beta
            return ci.matrix_energy(self._integrals, electrons, np.asarray(matrix))

    def improves_on(self, stored: "Molecule") -> bool:
        """Whether ``stored`` is this system and state, but on a higher Hartree–Fock solution."""

        def identity(molecule: Molecule) -> tuple[object, ...] | None:
            orbitals = molecule.orbitals
            if orbitals is None or not abs(orbitals.stationary_energy - molecule.hf_energy) < 1e-7:
                return None
            sizes = molecule.n_core, molecule.n_orbitals, molecule.hf_modes, molecule.root
            return orbitals.system, *sizes

        if identity(self) is None or identity(self) != identity(stored):
            return False
        if self.hf_energy > stored.hf_energy - 1e-8:
            return False
        try:
            for molecule in (self, stored):
                molecule.pyscf_mean_field()
        except InputError:  # One of them has further terms in its Hamiltonian.
            return False
        return True

    def fingerprint(self) -> str:
        """A SHA-256 digest, in hexadecimal, of the integrals and the numbers of electrons."""
        integrals = self._integrals
        digest = hashlib.sha256(f"{self.n_orbitals} {self.n_alpha} {self.n_beta}".encode())
        for values in (np.array([integrals.constant]), integrals.one, integrals.two):
            # Adding zero turns −0.0 into 0.0.
            digest.update((values + 0.0).astype(values.dtype.newbyteorder("<"), copy=False).data)
        return digest.hexdigest()

    def to_arrays(self) -> dict[str, np.ndarray | str | int | float]:
        """Everything that defines the molecule, as values that HDF5 can hold."""
        return storage.to_arrays(self)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Molecule":
        """The inverse of `to_arrays`. It runs no solver."""
        try:
            return cls(*storage.from_arrays(arrays))
        except KeyError as error:
            raise InputError(f"The stored molecule lacks the entry {error}.") from error
        except (ValueError, TypeError) as error:
            raise InputError(f"The stored molecule cannot be used: {error}.") from error

    def _check_root(self, root: int) -> None:
        if whole_number(root, "root", 0) > _MAX_ROOT:
            raise TooLargeError(f"root {root} is past the limit of {_MAX_ROOT}. Lower --root.")
        if root >= (count := ci.count_states(self._integrals, self.n_alpha, self.n_beta)):
            raise InputError(
                f"There is no root {root}: these orbitals hold {count} states of this spin, and "
                "roots count from 0. Lower --root, or use more orbitals."
            )

    def _require_matrix(self) -> None:
        if not self.conserves_spin_z:
            raise InputError(
                "This Hamiltonian flips spins, so its states have no CI matrix of α and β strings. "
                "Use the state vector."
            )
        ci.require_matrix(
            self.n_orbitals, self.n_alpha, self.n_beta, "A CI matrix", self._integrals.remedy
        )

    def _determinant(self) -> ci.State:
        index = index_of(self.in_hf_orbitals().hf_modes, self.n_qubits)
        return self._from_hf_orbitals(ci.State(self.hf_energy, np.array([index]), np.ones(1)))

    def _from_hf_orbitals(self, state: ci.State) -> ci.State:
        if self.hf_orbitals is None:
            return state
        with serial():
            return ci.in_given_orbitals(state, self.hf_orbitals, (self.n_alpha, self.n_beta))

    def _guess(self) -> tuple[ci.State, str]:
        rotated = self.in_hf_orbitals()
        try:
            with serial():
                state = ci.cisd_state(rotated.integrals, rotated.hf_modes, self.root)
        except (ConvergenceError, InputError):
            return self._determinant(), "hf"
        return self._from_hf_orbitals(state), "cisd"

    def _fci(self, root: int) -> ci.State:
        self._check_root(root)
        if root >= len(self._states):
            self.require_fci()
            with serial():
                self._states[:] = ci.fci_states(self._integrals, self.hf_modes, root + 1)
                if self._unrestricted:
                    self._warn_of_higher_spin(root)
        return self._states[root]

    def _warn_of_higher_spin(self, root: int) -> None:
        # S² is unknown without the overlap of the two sets of orbitals, but a state with S > Sz
        # gives itself away by appearing in the next sector of Sz too.
        if not 0 < self.n_beta <= self.n_alpha < self.n_orbitals:
            return
        modes = lowest_determinant(self._integrals, self.n_alpha + 1, self.n_beta - 1)
        higher = ci.fci_states(self._integrals, modes, 1)[0].energy
        if higher < self._states[root].energy + 1e-7:
            multiplicity = self.n_alpha - self.n_beta + 1
            warn(
                f"Unrestricted orbitals fix Sz but not S, and a state of multiplicity "
                f"{multiplicity + 2} or more lies at {higher:.8f} Ha, so root {root} may not have "
                f"multiplicity {multiplicity}. Use restricted orbitals to target the spin."
            )
