"""Records → fidelities, RDMs, energies, overlaps and error bars, from settings and bits alone."""
