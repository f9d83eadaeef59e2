"""Chemistry from measured RDMs: orbital optimisation, MC-PDFT, NEVPT2 and spectra."""
