"""The amplitudes of a fitted wavefunction."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.sectors import strings
from fermion_shadow_chem.plotting.style import axes_or_new, literal
from fermion_shadow_chem.support.options import whole

if TYPE_CHECKING:
    from fermion_shadow_chem.results.energy import EnergyResult


def plot_amplitudes(result: "EnergyResult", ax: Axes | None = None, *, count: int = 20) -> Axes:
    """Draw the leading CI amplitudes of a pure-state run with their error bars, beside FCI's.

    Args:
        result: From a run with ``mitigation="pure-state"``. FCI is left out if it has none.
        ax: Where to draw.
        count: The most determinants to show.

    Returns:
        The axes. Their scale is linear up to 0.1, and logarithmic beyond.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> result = fsc.estimate_energy("h2", mitigation="pure-state", seed=1)
        >>> plot_amplitudes(result).get_ylabel()
        'amplitude'
    """
    if (fitted := getattr(result, "wavefunction", None)) is None:
        raise InputError("This run has no wavefunction. Use mitigation='pure-state'.")
    ax, terms = axes_or_new(ax), fitted.determinants[: whole(count, "count", 1, 1000)]
    places, molecule = np.arange(len(terms)), result.molecule
    values = np.array([term.amplitude.value for term in terms])
    bars = [term.amplitude.stderr for term in terms]
    if result.fci_energy is not None:
        rows, columns = (
            np.searchsorted(
                strings(molecule.n_orbitals, len(sets[0])), [sum(1 << p for p in s) for s in sets]
            )
            for sets in ([term.alpha for term in terms], [term.beta for term in terms])
        )
        exact = molecule.fci_matrix()[rows, columns]
        exact = exact * np.exp(1j * np.angle(np.vdot(exact, values)))
        ax.bar(places, exact.real, color="lightgray", label="FCI")
    ax.errorbar(places, values.real, bars, fmt="o", markersize=4, capsize=2, label="fitted")
    if fitted.is_complex:
        ax.errorbar(places, values.imag, bars, fmt="x", capsize=2, label="imaginary part")
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set_yscale("symlog", linthresh=0.1)
    ax.set_xticks(places, [term.occupation for term in terms], rotation=90, family="monospace")
    ax.set(xlabel="determinant", ylabel="amplitude", title=literal(molecule.name))
    ax.legend(fontsize="small")
    return ax
