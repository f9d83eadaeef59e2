"""Majorana monomials, Pfaffians, Gaussian states and their overlaps, on plain arrays."""
