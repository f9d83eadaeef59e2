"""Circuits run on Qiskit back ends and samplers. Qiskit is imported only when one is given."""
