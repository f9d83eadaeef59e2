"""Signs that the measured state is not the one that was meant: from noise, or from a mistake."""

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import NoiseNotInvertibleError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimates
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.estimation.zne.correction import ExtrapolatingCorrection
from fermion_shadow_chem.experiment.preparation import Description
from fermion_shadow_chem.experiment.state_checks import energy_warning
from fermion_shadow_chem.experiment.states import named_state

_SIGNIFICANCE = 4.0
_REMEDY = "Use --mitigation zne or pure-state, with a short circuit such as --state compact."


def check_energy(
    molecule: Molecule, description: Description, energy: Estimate[float], diagnostics: Diagnostics
) -> None:
    """Hold a supplied state's measured energy against Hartree–Fock's, if no exact one was."""
    unchecked = description.state_energy is None and named_state(description.state) is None
    message = energy_warning(molecule, energy.value, energy.stderr) if unchecked else None
    if message and diagnostics.reliable:
        diagnostics.warn(message)


def check_preparation(
    estimator: Estimates, corrects: bool, description: Description, diagnostics: Diagnostics
) -> None:
    """Mark an estimate as biased if the state that was measured is not the one asked for."""
    protocol = estimator.protocol
    set_aside = protocol.mitigation.covers_preparation and not corrects
    if description.unmitigated_preparation or (set_aside and description.noise):
        diagnostics.warn(
            "Noise acts on the state's circuit, and this mitigation leaves it in. The energy is "
            f"that of the noisy state, and its error bar leaves out the difference. {_REMEDY}",
            biased=True,
        )
    correction, size = getattr(estimator, "correction", None), description.circuit
    if protocol.on_device and size and isinstance(correction, ExtrapolatingCorrection):
        correction.weights.check_device(size.state_cz + size.measurement_cz, diagnostics)
    electrons = protocol.electrons
    # Orbital rotations count the electrons of every shot, and have their own check.
    if protocol.ensemble.keeps_electrons or not description.in_sector or electrons is None:
        return
    own = Diagnostics()
    try:
        leak = estimator.expectation(_leak(protocol.n_modes, electrons), own)
    except NoiseNotInvertibleError:
        return
    found = leak.scalars()[0]
    if own.enough_shots and abs(found.value) > _SIGNIFICANCE * found.stderr + 1e-9:
        cause = (
            f"The preparation is noisy, or the mitigation does not fit the noise. {_REMEDY}"
            if corrects
            else "There is noise, which nothing mitigates here. Choose a --mitigation."
        )
        diagnostics.warn(
            "The energy is biased: the measured N_α and N_β differ from the molecule's, by a mean "
            f"square of {found.value:.3g} ± {found.stderr:.2g}. {cause}",
            biased=True,
        )


def _leak(n: int, electrons: tuple[int, ...]) -> Observable:
    """Σ_σ (N̂_σ − N_σ)², with N̂_σ = m/2 − Σ_p Z_pσ / 2."""
    offsets = n / 4 - np.array(electrons)
    singles = np.arange(2 * n, dtype=np.int16).reshape(n, 2)
    p, q = np.triu_indices(n, 1)
    p, q = p[(q - p) % 2 == 0], q[(q - p) % 2 == 0]
    terms = {1: (singles, -np.resize(offsets, n))}
    if len(p):
        terms[2] = (np.hstack([singles[p], singles[q]]), np.full(len(p), 0.5))
    return Observable(float(offsets @ offsets + n / 4), terms)
