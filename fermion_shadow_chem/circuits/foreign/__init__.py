"""Circuits of other SDKs, converted to Cirq."""
