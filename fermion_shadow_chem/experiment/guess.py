"""The guess of the state, and the design that is tailored to it."""

from weakref import WeakKeyDictionary

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.states import resolve_state
from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState
from fermion_shadow_chem.protocols.ensembles import tailoring
from fermion_shadow_chem.protocols.ensembles.design import MAX_DENSE_ORBITALS, Design
from fermion_shadow_chem.protocols.ensembles.guesses import DeterminantGuess, ci_guess_is_affordable
from fermion_shadow_chem.protocols.ensembles.unrestricted import Determinant, with_broken_bonds
from fermion_shadow_chem.support.machine import serial_blas

# Before a noisy run has measured its noise, this share of the accepted outcomes is taken to be
# random. The best design depends on it only weakly.
_TYPICAL_RANDOM_FRACTION = 0.005

_broken_bonds: WeakKeyDictionary[Molecule, Determinant | None] = WeakKeyDictionary()


def make_design(options: Options, molecule: Molecule, *, noisy: bool = False) -> Design:
    """A design for the molecule, with the rotations of ``options.design`` if there is one.

    ``noisy`` says that there is noise at all. Its kind and strength never enter a design.
    """
    assert molecule.spin_free_integrals is not None
    _, one_body, two_body = molecule.spin_free_integrals
    problem = (one_body, two_body, _electrons(molecule), *_guess(options, molecule))
    random_fraction = options.method.random_fraction(molecule.n_qubits)
    if noisy and options.method.calibrates and not options.method.covers_preparation:
        random_fraction = _TYPICAL_RANDOM_FRACTION
    if options.design is None:
        return tailoring.tailor(*problem, random_fraction=random_fraction)
    return tailoring.retune(options.design, *problem, random_fraction=random_fraction)


def sector_of(vector: np.ndarray, molecule: Molecule) -> np.ndarray:
    """The part of a state vector that has the molecule's N_α and N_β, as a CI matrix."""
    return sectors.ci_matrix(vector, _spin_modes(molecule), _electrons(molecule))


def determinant_of(state: GaussianState, molecule: Molecule) -> np.ndarray | None:
    """The density matrix of each spin, if this is a determinant with the molecule's electrons."""
    densities = state.spin_densities(_spin_modes(molecule))
    if densities is None or not np.allclose(np.einsum("spp->s", densities), _electrons(molecule)):
        return None
    return densities


def _electrons(molecule: Molecule) -> tuple[int, int]:
    return molecule.n_alpha, molecule.n_beta


def _spin_modes(molecule: Molecule) -> np.ndarray:
    return np.arange(molecule.n_qubits).reshape(-1, 2).T


def _guess(options: Options, molecule: Molecule) -> tuple[np.ndarray | DeterminantGuess, str]:
    m, electrons, given = molecule.n_orbitals, _electrons(molecule), options.guess
    affordable, large = ci_guess_is_affordable(m, electrons), m > MAX_DENSE_ORBITALS
    if given is None or isinstance(given, str):
        if given not in (None, "cisd", "hf"):
            raise InputError(f"guess must be cisd, hf or a state vector; got {given!r}.")
        return _named_guess(given, molecule)
    state = resolve_state(
        given, molecule, None, options.spin_order, bit_order=options.bit_order
    ).simulable
    if state is None:
        raise InputError("The guess must be a pure state.")
    if isinstance(state, GaussianState) and large:
        if (densities := determinant_of(state, molecule)) is None:
            raise InputError(
                "A Gaussian guess must be a determinant with the molecule's numbers of α and β "
                "electrons. Check its spin order."
            )
        return DeterminantGuess(densities.real), "user"
    if isinstance(state, SectorState):
        ci = state.matrix
    else:
        ci = sector_of(state if isinstance(state, np.ndarray) else state.to_vector(), molecule)
    if (norm := np.linalg.norm(ci)) < 0.5:
        raise InputError(
            f"Only {norm**2:.1%} of the guess has the molecule's numbers of α and β electrons. "
            "Check its spin order."
        )
    return ci / norm if affordable else _natural_determinant(ci, m, electrons), "user"


def _named_guess(name: str | None, molecule: Molecule) -> tuple[np.ndarray | DeterminantGuess, str]:
    """CISD or Hartree–Fock, which is unrestricted where a bond is broken. None takes the lower."""
    m, correlated = molecule.n_orbitals, None
    if name != "hf" and ci_guess_is_affordable(m, _electrons(molecule)):
        correlated = molecule.guess_matrix()
        # For two electrons CISD is exact, and no determinant stands for an excited state.
        if name == "cisd" or molecule.root or sum(_electrons(molecule)) <= 2:
            return correlated
    assert molecule.spin_free_integrals is not None
    constant, one_body, two_body = molecule.spin_free_integrals
    occupied = np.isin(_spin_modes(molecule), molecule.in_hf_orbitals().hf_modes)
    orbitals = np.eye(m) if molecule.hf_orbitals is None else molecule.hf_orbitals
    restricted = orbitals * occupied[:, None, :] @ orbitals.T
    if molecule not in _broken_bonds:
        with serial_blas():
            _broken_bonds[molecule] = with_broken_bonds(one_body, two_body, restricted)
    large, broken = m > MAX_DENSE_ORBITALS, _broken_bonds[molecule]
    if broken is not None:
        rival = molecule.energy_of_matrix(correlated[0]) if correlated else molecule.hf_energy
        if constant + broken.energy < rival:
            return DeterminantGuess(broken.densities) if large else broken.matrix(), "uhf"
    return correlated or (DeterminantGuess(restricted) if large else molecule.hf_matrix(), "hf")


def _natural_determinant(ci: np.ndarray, m: int, electrons: tuple[int, int]) -> DeterminantGuess:
    """The determinant of a state's most occupied natural orbitals."""
    from pyscf.fci import direct_spin1

    parts = [np.ascontiguousarray(part) for part in (ci.real, ci.imag) if part.any()]
    density = sum(np.array(direct_spin1.make_rdm1s(part, m, electrons)) for part in parts)
    natural = np.linalg.eigh(density)[1][..., ::-1]
    occupied = np.arange(m) < np.array(electrons)[:, None, None]
    return DeterminantGuess(natural * occupied @ natural.transpose(0, 2, 1))
