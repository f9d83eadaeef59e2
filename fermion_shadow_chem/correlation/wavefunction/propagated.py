"""Carry the errors of a fitted wavefunction through each method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.common import serial
from fermion_shadow_chem.correlation import spectra
from fermion_shadow_chem.correlation.fluctuations import draw_noise, with_orbital_noise
from fermion_shadow_chem.correlation.wavefunction import excited, nevpt2, tccsd
from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.estimation.wavefunction.fit import DROPPED, MEASURED, WavefunctionFit
from fermion_shadow_chem.estimation.wavefunction.fitted import FittedState

# Each group of shots costs two calculations, so the groups are joined into at most this many.
_GROUPS = 24
_GROUPS_IF_DEAR = 12
_MOST_CHEAP_ORBITALS = 6
# Further calculations, for the noise in optimised orbitals and for what is not linear.
_ALTERNATIVES = 2
_REDRAWS = 3
# The determinants that the shots do not resolve are used too, while they are at most this many and
# their noise is at most this share of the state.
_MOST_DETERMINANTS = 5000
_MOST_NOISE = 0.01


def fullest(fit: WavefunctionFit) -> FittedState:
    """With the unresolved determinants if that is safe. Each is noise, but their sums are not."""
    state, amplitudes = fit.extended.state, fit.extended.amplitudes
    rows = amplitudes.deviations[MEASURED]
    if len(state.amplitudes) > _MOST_DETERMINANTS or np.linalg.norm(rows) ** 2 > _MOST_NOISE:
        return fit.fitted
    scale = 1 / np.linalg.norm(state.amplitudes)
    return FittedState(state.with_amplitudes(state.amplitudes), amplitudes * scale)


def tailored_ccsd(
    molecule: Molecule, fit: WavefunctionFit, own: PropagatedEstimate, frozen: int, seed: int
) -> tuple[PropagatedEstimate, float]:
    """The total energy, and the weight of its reference determinant.

    The slope leaves out that the natural orbitals move with the state. An allowance for that comes
    from solving again with the noise redrawn. Determinants that are left out have no amplitude
    here, which is taken to cost as much as they add to the state's ``own`` energy.
    """
    fitted = fullest(fit)
    found, state = tccsd.tccsd(molecule, fitted.state, frozen), fitted.state
    energy = fitted.propagate(lambda other: np.array(found.nearby(other)))
    noise = draw_noise(fitted.amplitudes, _REDRAWS, np.random.default_rng(seed))
    redrawn = [state.with_amplitudes(state.amplitudes + row) for row in noise if row.any()]
    misses = [tccsd.tccsd(molecule, other, frozen).value - found.nearby(other) for other in redrawn]
    energy = energy.with_extra(np.sum(np.square(misses)) / _REDRAWS)
    if fitted is fit.fitted:
        # That allowance is half of what they add.
        energy += PropagatedEstimate(
            np.zeros(1), {DROPPED: 2 * own.deviations[DROPPED]}, np.zeros(1)
        )

    def in_orbitals(other: Molecule) -> np.ndarray:
        return np.array([(found if other is molecule else tccsd.tccsd(other, state, frozen)).value])

    return with_orbital_noise(energy, molecule, in_orbitals, _ALTERNATIVES), found.weight


def second_order(
    molecule: Molecule, fit: WavefunctionFit, energy: PropagatedEstimate
) -> PropagatedEstimate:
    """The NEVPT2 energy of a state whose own is ``energy``."""
    nevpt2.check(molecule)
    fitted = fullest(fit)
    with serial():
        field = molecule.pyscf_mean_field("NEVPT2", x2c=True)
        function, groups = nevpt2.correction(molecule, field), _groups(molecule, fitted)
        correction = fitted.propagate(lambda state: np.array(function(state)), groups)
        ci = fitted.state.matrix()

        def in_orbitals(other: Molecule) -> np.ndarray:
            total = other.energy_of_matrix(ci) + nevpt2.correction(other, field)(fitted.state)
            return np.array([total])

        total = energy.pooled(groups) + correction
        return with_orbital_noise(total, molecule, in_orbitals, _ALTERNATIVES)


def excitations(
    molecule: Molecule, fit: WavefunctionFit, count: int, threshold: float | None, seed: int
) -> spectra.Levels:
    """As ``spectra.excitations``. Each level is a variational energy in the fitted state's span."""
    excited.check(molecule, "An excitation energy")
    spectra.require_excitations(molecule, count)
    fitted = fullest(fit)
    with serial():
        zero = molecule.energy_of_matrix(fitted.state.matrix()) - molecule.integrals.constant

        def in_orbitals(other: Molecule) -> np.ndarray:
            own = other.energy_of_matrix(fitted.state.matrix()) - other.integrals.constant
            return excited.sandwiches(other, fitted.state, own)

        matrices = _about_the_fit(
            molecule, fitted, lambda state: excited.sandwiches(molecule, state, zero)
        )
        matrices = with_orbital_noise(matrices, molecule, in_orbitals)
        return spectra.excitation_levels(molecule, matrices, zero, count, threshold, seed)


def excitation_products(molecule: Molecule, fit: WavefunctionFit, order: int) -> Estimate:
    """As ``rdms.excitation_products``."""
    fitted = fullest(fit)
    groups = _groups(molecule, fitted)
    rows = sum(map(len, fitted.amplitudes.pooled(groups).deviations.values()))
    excited.require_products(molecule, order, rows)
    found = fitted.propagate(lambda state: excited.products(state, order), groups).estimate()
    shape = (molecule.n_orbitals,) * 2 * order
    return Estimate(found.value.reshape(shape), found.stderr.reshape(shape))


def _about_the_fit(
    molecule: Molecule, fitted: FittedState, function: Callable
) -> PropagatedEstimate:
    """The fitted state's own value, so that an overlap matrix stays positive."""
    found = fitted.propagate(function, _groups(molecule, fitted))
    return replace(found, value=function(fitted.state))


def _groups(molecule: Molecule, fitted: FittedState) -> int:
    most = _GROUPS if molecule.n_orbitals <= _MOST_CHEAP_ORBITALS else _GROUPS_IF_DEAR
    sizes = [len(rows) for name, rows in fitted.amplitudes.deviations.items() if "/" not in name]
    return max(k for k in range(1, most + 1) if all(size % k == 0 for size in sizes))
