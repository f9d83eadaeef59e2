"""The classical half of orbital optimisation on measured RDMs."""
