"""Compiled simulation of Pauli noise on every gate of a circuit, the preparation included."""
