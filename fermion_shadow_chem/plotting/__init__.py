"""Plots of results. Each draws on the caller's axes, or else on a new figure, and returns them."""

from fermion_shadow_chem.plotting.amplitudes import plot_amplitudes
from fermion_shadow_chem.plotting.curves import plot_scan
from fermion_shadow_chem.plotting.runs import (
    plot_convergence,
    plot_extrapolation,
    plot_fidelities,
    plot_rdm_errors,
)

__all__ = [
    "plot_amplitudes",
    "plot_convergence",
    "plot_extrapolation",
    "plot_fidelities",
    "plot_rdm_errors",
    "plot_scan",
]
