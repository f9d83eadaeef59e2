"""Hartree–Fock, coupled cluster and configuration interaction."""
