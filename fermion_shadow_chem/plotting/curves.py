"""The plot of a potential-energy curve."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.states import is_exact, is_reference
from fermion_shadow_chem.plotting.style import ACCURACY_STYLE, CHEMICAL_ACCURACY, literal
from fermion_shadow_chem.support.estimate import UNITS

if TYPE_CHECKING:
    from fermion_shadow_chem.results.scan import ScanResult
    from fermion_shadow_chem.results.scan_points import RelativeEnergies

_MITIGATED: dict[str, Any] = {"label": "mitigated", "color": "#0072B2", "fmt": "o"}
_UNMITIGATED: dict[str, Any] = {"label": "unmitigated", "color": "#D55E00", "fmt": "s"}
_FURTHER: dict[str, dict[str, Any]] = {
    "mcpdft": {"color": "#E69F00", "fmt": "^"},
    "nevpt2": {"color": "#56B4E9", "fmt": "D"},
    "tccsd": {"color": "#009E73", "fmt": "v"},
    "afqmc": {"color": "#332288", "fmt": "P"},
}
_BARS: dict[str, Any] = {"markersize": 4, "capsize": 2, "zorder": 3}
_STATE: dict[str, Any] = {"label": "exact, this state", "color": "#CC79A7", "linestyle": "-."}
_LEGEND_ROOM = 0.25
_MOST_TICKS = 25
_LONGEST_TICK = 24


def plot_scan(
    result: "ScanResult",
    axes: Sequence[Axes] | None = None,
    *,
    relative: "RelativeEnergies | None" = None,
) -> tuple[Axes, Axes]:
    """Draw the energies on the first of two axes, and their errors on the second.

    The error is the distance from FCI, or from the state's exact energy if no point has FCI. Bars
    are one standard error. A point without an energy is marked by a cross on the axis.

    Args:
        result: What ``scan`` returned. Its correlated energies are drawn too.
        axes: Two axes; by default those of a new figure.
        relative: What ``result.relative`` returned, to draw those energies in their unit.

    Returns:
        The two axes.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> top, bottom = fsc.plotting.plot_scan(fsc.scan("H 0 0 0; H 0 0 {r}", [0.7, 1.4], seed=1))
        >>> bottom.get_xlabel()
        'r / Å'
    """
    if axes is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(7, 6), layout="constrained")
        axes = list(figure.subplots(2, sharex=True, height_ratios=(2, 1)))
    if np.shape(np.asarray(axes, dtype=object)) != (2,):
        raise InputError("plot_scan needs two axes, such as those of plt.subplots(2, sharex=True).")
    top, bottom = axes
    points = sorted(result.points, key=lambda point: point.coordinate)
    x = np.array([point.coordinate for point in points])

    def column(name: str, part: str | None = None) -> np.ndarray:
        cells = [getattr(point, name) for point in points]
        if relative is not None:
            row = relative.curves.get(name)
            cells, part = [row and row[point.point - 1] for point in points], part or "value"
        return np.array([getattr(c, part) if c and part else c for c in cells], dtype=float)

    unit = "Ha" if relative is None else relative.unit
    origin = "" if relative is None else f" − that of point {relative.point}"
    millihartree = 1e3 / UNITS[unit]
    fci, state = column("fci_energy"), column("state_energy")
    value, stderr = column("energy", "value"), column("energy", "stderr")
    has_fci = np.isfinite(fci).any()
    other_state = not is_reference(result.state) and np.isfinite(state).any()
    optimized = any(point.optimization for point in points)
    if has_fci:
        _line(top, x, fci, color="black", label="FCI in these orbitals" if optimized else "FCI")
    determinant = "one determinant" if optimized else "Hartree–Fock"
    _line(top, x, column("hf_energy"), color="gray", linestyle="--", label=determinant)
    if other_state:
        _line(top, x, state, **_STATE)
    raw = [column("unmitigated_energy", part) for part in ("value", "stderr")]
    top.errorbar(x, raw[0], raw[1], **_UNMITIGATED, **_BARS)
    if result.mitigated:
        top.errorbar(x, value, stderr, **_MITIGATED, **_BARS)
    for name, style in _FURTHER.items():
        if found := next((getattr(point, name) for point in points if getattr(point, name)), None):
            further = [column(name, part) for part in ("value", "stderr")]
            top.errorbar(x, further[0], further[1], label=literal(found.method), **style, **_BARS)
    if (failed := np.isnan(value)).any():
        top.plot(
            x[failed],
            np.zeros(failed.sum()),
            "x",
            color="red",
            label="no energy",
            transform=top.get_xaxis_transform(),
            clip_on=False,
        )
    top.set(ylabel=f"energy{origin} / {unit}", title=literal(result.name))
    top.ticklabel_format(axis="y", useOffset=False)
    # Room above the curves, so that the legend hides no point.
    low, high = top.get_ylim()
    top.set_ylim(low, high + _LEGEND_ROOM * (high - low))
    top.legend(loc="upper center", fontsize="small", ncols=3)

    reference = fci if has_fci else state
    style = _MITIGATED if result.mitigated else _UNMITIGATED
    bottom.axhspan(-CHEMICAL_ACCURACY, CHEMICAL_ACCURACY, alpha=0.2, lw=0, **ACCURACY_STYLE)
    bottom.axhline(0, color="black", linewidth=0.8)
    if has_fci and not is_exact(result.state):
        _line(bottom, x, millihartree * (state - fci), **_STATE)
    bottom.errorbar(x, millihartree * (value - reference), millihartree * stderr, **style, **_BARS)
    bottom.set_ylabel(f"{style['label']} − {'FCI' if has_fci else 'exact'} / mHa")
    bottom.margins(y=0.4)
    bottom.legend(fontsize="small", ncols=3)
    _label_x(bottom, result)
    return top, bottom


def _line(ax: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> None:
    known = np.isfinite(y)
    if known.sum() == 1:
        # A line through one point cannot be seen, so it becomes a short level.
        x, y = x[known] + np.array([-0.05, 0.05]) * (np.ptp(x) or 1), y[known].repeat(2)
        known = np.isfinite(y)
    ax.plot(x[known], y[known], **style)


def _label_x(ax: Axes, result: "ScanResult") -> None:
    if result.variable or any(point.coordinate != point.point for point in result.points):
        unit = f" / {result.unit}" if result.unit else ""
        ax.set_xlabel(literal(result.variable or "coordinate") + unit)
        return
    labels = [point.label for point in result.points]
    usable = len(set(labels)) == len(labels) and max(map(len, labels)) <= _LONGEST_TICK
    if usable and len(labels) <= _MOST_TICKS:
        ticks = [point.coordinate for point in result.points]
        ax.set_xticks(ticks, list(map(literal, labels)), rotation=30, ha="right")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel("point")
