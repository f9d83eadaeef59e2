"""Circuits run on a ``cirq.Sampler`` or on Cirq's simulators."""
