"""Plots of runs and of series of them: convergence, extrapolation, fidelities, RDMs."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.rdm import compact
from fermion_shadow_chem.plotting.style import (
    ACCURACY_STYLE,
    CHEMICAL_ACCURACY,
    axes_or_new,
    literal,
)

if TYPE_CHECKING:
    from fermion_shadow_chem.estimation.rdms import RDM
    from fermion_shadow_chem.results.energy import EnergyResult


def plot_convergence(
    series: "Mapping[str, Sequence[EnergyResult]]", ax: Axes | None = None
) -> Axes:
    """Draw the energy's error against all shots, calibration included, for labelled series.

    Lines are the error bars. Markers are the actual distances from the prepared state's exact
    energy, so a bias shows as markers that leave their line. Results with equal shots, such as
    those of several seeds, are combined as a root mean square.

    Args:
        series: For each label in the legend, results with different numbers of shots.
        ax: Where to draw.

    Returns:
        The axes.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> runs = [fsc.estimate_energy("h2", shots=n, seed=1) for n in (10**4, 10**5)]
        >>> plot_convergence({"tailored": runs}).get_ylabel()
        'error / mHa'
    """
    if not isinstance(series, Mapping) or not series or not all(map(len, series.values())):
        raise InputError("series must map labels to lists of results: {'tailored': [result, …]}.")
    ax = axes_or_new(ax)
    for label, results in series.items():
        totals = [result.shots + result.calibration_shots for result in results]
        shots, place = np.unique(totals, return_inverse=True)
        exact = np.array([result.state_energy for result in results], dtype=float)
        errors = np.array([result.energy.value for result in results]) - exact
        bars = np.array([result.energy.stderr for result in results])
        bar, error = (
            1e3 * np.sqrt(np.bincount(place, each**2) / np.bincount(place))
            for each in (bars, errors)
        )
        marker = "_" if len(shots) == 1 else None
        (line,) = ax.plot(shots, bar, label=label, marker=marker)
        name = f"{label}, actual error"
        ax.plot(shots, error, "o", color=line.get_color(), markersize=5, label=name)
    ax.axhline(CHEMICAL_ACCURACY, linestyle=":", **ACCURACY_STYLE)
    ax.set(xscale="log", yscale="log", xlabel="shots, with calibration", ylabel="error / mHa")
    ax.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    # Errors fall to the right, so with some headroom that corner is free.
    low, high = ax.get_ylim()
    ax.set_ylim(low, high * (high / low) ** (0.15 * len(series) + 0.1))
    ax.legend(
        fontsize="small", loc="upper right", title="lines: error bars", title_fontsize="small"
    )
    return ax


def plot_extrapolation(result: "EnergyResult", ax: Axes | None = None) -> Axes:
    """Draw a zne run's energy at each noise scale, and where it extrapolates to at no noise.

    Args:
        result: From a run with ``mitigation="zne"``.
        ax: Where to draw.

    Returns:
        The axes. Energies are in mHa above FCI or, if that is unknown, above the estimate.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> result = fsc.estimate_energy("h2", state="compact", noise="device:0.003", seed=1)
        >>> plot_extrapolation(result).get_ylabel()
        'energy − FCI / mHa'
    """
    if (found := getattr(result, "extrapolation", None)) is None:
        raise InputError("This run has no extrapolation. Use mitigation='zne'.")
    ax, known = axes_or_new(ax), result.fci_energy is not None
    origin = result.energy.value if result.fci_energy is None else result.fci_energy
    scales = np.array([0, *found.scales])
    values, bars = (
        1e3
        * np.array(
            [(point.value - origin, point.stderr) for point in (result.energy, *found.energies)]
        ).T
    )
    if known:
        ax.axhspan(-CHEMICAL_ACCURACY, CHEMICAL_ACCURACY, alpha=0.3, lw=0, **ACCURACY_STYLE)
    fine = np.linspace(0, scales[-1], 100)
    curve = np.polynomial.Polynomial.fit(scales, values, len(scales) - 1)(fine)
    ax.plot(fine, curve, color="gray", linewidth=1, label="guide to the eye")
    style: dict[str, Any] = {"markersize": 5, "capsize": 2}
    ax.errorbar(scales[1:], values[1:], bars[1:], fmt="o", label="post-selected", **style)
    label = f"extrapolated: {values[0]:+.2f} ± {bars[0]:.2f} mHa"
    ax.errorbar(0, values[0], bars[0], fmt="D", label=label, **style)
    raw = result.unmitigated_energy
    raw_point = (1e3 * (raw.value - origin), 1e3 * raw.stderr)
    ax.errorbar(scales[1], *raw_point, fmt="x", color="black", label="unmitigated", **style)
    ax.set(
        xticks=scales,
        xlabel="noise scale (runs of each CZ)",
        ylabel=f"energy − {'FCI' if known else 'estimate'} / mHa",
        title=literal(result.molecule.name),
    )
    ax.legend(fontsize="small")
    return ax


def plot_fidelities(
    result: Any,
    ax: Axes | None = None,
    *,
    exact: Sequence[float] | np.ndarray | None = None,
    label: str = "measured",
) -> Axes:
    """Draw the measured B_k of an ``EnergyResult`` or a ``Shadow``, with one standard error.

    Args:
        result: What holds the fidelities.
        ax: Where to draw. Further calls add further series.
        exact: B_0, B_1, …, as from a noise model's ``fidelities(n)``, drawn as a line.
        label: The series' name in the legend.

    Returns:
        The axes.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> noise = fsc.noise.Readout(0.02)
        >>> result = fsc.estimate_energy("h2", noise=noise, seed=1)
        >>> ax = plot_fidelities(result, exact=noise.fidelities(4))
    """
    if not (fidelities := result.fidelities):
        raise InputError("This run measured no B_k. Use mitigation='calibration'.")
    ax = axes_or_new(ax)
    values, bars = np.array([(b.value, b.stderr) for b in fidelities]).T
    drawn = ax.errorbar(
        np.arange(len(values)), values, bars, fmt="o", markersize=4, capsize=2, label=label
    )
    if exact is not None:
        name, color = "exact" if label == "measured" else f"{label}, exact", drawn[0].get_color()
        ax.plot(np.asarray(exact)[: len(values)], color=color, linewidth=1, label=name)
    ax.axhline(1, color="gray", linewidth=0.5, linestyle=":")  # No noise.
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="$k$ (number of Z operators)", ylabel="fidelity $B_k$ (no unit)")
    ax.legend(fontsize="small")
    return ax


def plot_rdm_errors(rdm: "RDM", exact: np.ndarray | None = None, ax: Axes | None = None) -> Axes:
    """Draw |estimate − exact| for each element of an RDM, or its error bars if ``exact`` is None.

    Rows and columns are the tuples of modes in ascending order, as in ``rdm.compact``.

    Args:
        rdm: ``result.one_rdm``, ``result.two_rdm`` or ``shadow.rdm(k)``.
        exact: The full tensor in the same order, such as ``molecule.fci_rdm().one_body_tensor``.
        ax: Where to draw. The colour bar takes its room from these axes.

    Returns:
        The axes.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> result = fsc.estimate_energy("h2", seed=1)
        >>> plot_rdm_errors(result.one_rdm, result.molecule.fci_rdm().one_body_tensor).get_title()
        '1-RDM'
    """
    if not hasattr(rdm, "compact"):
        raise InputError(
            "rdm must be result.one_rdm, result.two_rdm or shadow.rdm(k), which have error bars; "
            f"got {type(rdm).__name__}."
        )
    shape = (rdm.n_modes,) * (2 * rdm.order)
    if exact is not None and np.shape(exact) != shape:
        raise InputError(
            f"exact must be the full {rdm.order}-RDM, of shape {shape}; got {np.shape(exact)}."
        )
    ax = axes_or_new(ax)
    errors = rdm.compact.stderr if exact is None else np.abs(rdm.compact.value - compact(exact))
    image = ax.imshow(errors, vmin=0, interpolation="nearest")
    quantity = "error bar" if exact is None else "|estimate − exact|"
    ax.figure.colorbar(image, ax=ax, label=f"{quantity} (no unit)")
    index = {1: "spin orbital", 2: "pair of spin orbitals"}.get(rdm.order, "tuple of spin orbitals")
    ax.set(xlabel=f"{index} (annihilation)", ylabel=f"{index} (creation)", title=f"{rdm.order}-RDM")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    return ax
