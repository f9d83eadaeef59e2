"""Measure the package beside its baselines. Run ``python -m benchmarks --help``."""
