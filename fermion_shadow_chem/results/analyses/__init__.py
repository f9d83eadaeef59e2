"""The ways from a run's records to its result."""
