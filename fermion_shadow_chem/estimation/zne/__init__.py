"""Zero-noise extrapolation: readout inversion, post-selection, and a parabola in the noise."""
