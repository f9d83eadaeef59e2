"""Molecular energies and reduced density matrices from noisy quantum computers."""
