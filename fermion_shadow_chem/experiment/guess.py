"""The guess of the state, and the design that is tailored to it."""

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


def make_design(options: Options, molecule: Molecule) -> Design:
    """A design for the molecule, with the rotations of ``options.design`` if there is one."""
    assert molecule.spin_free_integrals is not None
    _, one_body, two_body = molecule.spin_free_integrals
    problem = (one_body, two_body, _electrons(molecule), *_guess(options, molecule))
    random_fraction = options.method.random_fraction(molecule.n_qubits)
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
        if given != "hf" and affordable:
            return molecule.guess_matrix()
        if not large:
            return molecule.hf_matrix(), "hf"
        occupied = np.isin(_spin_modes(molecule), molecule.in_hf_orbitals().hf_modes)
        orbitals = np.eye(m) if molecule.hf_orbitals is None else molecule.hf_orbitals
        return DeterminantGuess(orbitals * occupied[:, None, :] @ orbitals.T), "hf"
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


def _natural_determinant(ci: np.ndarray, m: int, electrons: tuple[int, int]) -> DeterminantGuess:
    """The determinant of a state's most occupied natural orbitals."""
    from pyscf.fci import direct_spin1

    parts = [np.ascontiguousarray(part) for part in (ci.real, ci.imag) if part.any()]
    density = sum(np.array(direct_spin1.make_rdm1s(part, m, electrons)) for part in parts)
    natural = np.linalg.eigh(density)[1][..., ::-1]
    occupied = np.arange(m) < np.array(electrons)[:, None, None]
    return DeterminantGuess(natural * occupied @ natural.transpose(0, 2, 1))
