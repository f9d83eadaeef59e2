"""Strongly contracted NEVPT2 from a measured state.

A perturber V|ψ⟩ with the norm N = ⟨V†V⟩, the active energy h = ⟨V†[H, V]⟩ and the orbital gap Δ
contributes −2tN + t²(ΔN + h), at the amplitude t = 1/(Δ + h/N) where that is least. For fixed
amplitudes the correction is therefore the mean of one operator of at most four bodies, and because
it is stationary in them, that operator gives its error bar too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.common import serial
from fermion_shadow_chem.correlation import operators
from fermion_shadow_chem.correlation.fluctuations import with_orbital_noise
from fermion_shadow_chem.correlation.integrals import mean_potential, transformed
from fermion_shadow_chem.correlation.operators import Family
from fermion_shadow_chem.correlation.perturbers import Perturbers, perturber_classes
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.estimation.sector import SectorDensity
from fermion_shadow_chem.support.machine import require_memory

#: A norm is resolved when it is this many standard errors above zero.
_RESOLVED = 5.0
# Smaller norms vanish by symmetry.
_NEGLIGIBLE_NORM = 1e-14
# In hartree. A perturber this close to the state is an intruder, or its h is noise.
_LEAST_DENOMINATOR = 0.05
# In hartree: a low estimate of a denominator that the shots do not give.
_TYPICAL_DENOMINATOR = 0.5
# The noise of optimised orbitals adds little, and each alternative costs a whole calculation.
_ALTERNATIVES = 2


@dataclass(frozen=True)
class SecondOrder:
    """The energies, and how many perturbers there are.

    Attributes:
        energies: The state's own energy, the second-order correction, and their sum.
        dropped: Perturbers whose norm is within the noise, so that their own h/N is not used.
        intruders: Perturbers with a resolved norm whose denominator is near zero or negative.
    """

    energies: PropagatedEstimate
    perturbers: int
    dropped: int
    intruders: int


def nevpt2(molecule: Molecule, density: SectorDensity) -> SecondOrder:
    """The correction from the core and the virtual orbitals of ``molecule``."""
    with serial():
        field = molecule.pyscf_mean_field("NEVPT2", x2c=True)
        overlaps = cache(lambda family: density.evaluate(family.squares))
        in_orbitals = cache(lambda other: _second_order(other, field, density, overlaps))
        found = in_orbitals(molecule)
        energies = with_orbital_noise(
            found.energies, molecule, lambda other: in_orbitals(other).energies.value, _ALTERNATIVES
        )
    return replace(found, energies=energies)


def _second_order(
    molecule: Molecule,
    field: Any,
    density: SectorDensity,
    overlaps: Callable[[Family], PropagatedEstimate],
) -> SecondOrder:
    """``overlaps`` gives the means of a family's ``squares``."""
    m, n_core = molecule.n_orbitals, molecule.n_core
    electrons = (molecule.n_alpha, molecule.n_beta)
    assert molecule.spin_free_integrals is not None
    constant, one, two = molecule.spin_free_integrals
    hamiltonian = cache(partial(operators.hamiltonian, one, two))
    hops, own = operators.flattened_excitations(m, electrons), hamiltonian(electrons)
    orbitals, levels, fock, eri = _canonical(molecule, field, hops @ density.value.ravel())

    correction, by_level = _doubly_external(eri[m:, :n_core, m:, :n_core], levels)
    slope, counts, allowance = np.zeros_like(density.value), np.zeros(3, int), 0.0
    for members in perturber_classes(fock, eri, n_core, m, electrons):
        parts = [_Part(c, family, hamiltonian(family.target), own) for c, family in members.parts]
        if parts:
            terms = _Class(members, parts, density.value, overlaps, levels)
            slope += terms.operator()
            by_level += terms.by_level()
            counts += terms.counts
            allowance += terms.allowance
    correction += np.sum(slope * density.value)

    # The orbital energies depend on the measured 1-RDM.
    potential = mean_potential(field, orbitals * by_level @ orbitals.T)
    active = molecule.mo_coeff[:, n_core : n_core + m]
    slope += (hops.T @ (active.T @ potential @ active).ravel()).reshape(slope.shape)
    result = density.evaluate(np.reshape([own, slope, own + slope], (3, -1)))
    reference = constant + result.value[0]
    result = result.with_value(np.array([reference, correction, reference + correction]))
    return SecondOrder(result.with_extra(allowance * np.array([0, 1, 1])), *counts.tolist())


def _canonical(
    molecule: Molecule, field: Any, one_rdm: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
    """The core and virtual orbitals that diagonalise the state's Fock matrix, and their energies.

    Also the core's Fock matrix and the integrals, as ``perturber_classes`` takes them.
    """
    m, n_core, size = molecule.n_orbitals, molecule.n_core, molecule.mo_coeff.shape[1]
    needed = 48.0 * ((size - n_core) * (n_core + m)) ** 2
    require_memory(needed, f"NEVPT2 with {size} orbitals", "Use a smaller basis.")
    core, active, virtual = np.split(molecule.mo_coeff, [n_core, n_core + m], axis=1)
    inactive = field.get_hcore() + mean_potential(field, 2 * core @ core.T)
    fock = inactive + mean_potential(field, active @ one_rdm.reshape(m, m) @ active.T)
    below, rotation = np.linalg.eigh(core.T @ fock @ core)
    core = core @ rotation
    above, rotation = np.linalg.eigh(virtual.T @ fock @ virtual)
    virtual = virtual @ rotation
    upper, lower = np.hstack([active, virtual]), np.hstack([core, active])
    eri = transformed(field, upper, lower, upper, lower)
    return np.hstack([core, virtual]), (below, above), upper.T @ inactive @ lower, eri


def _doubly_external(
    eri: np.ndarray, levels: tuple[np.ndarray, np.ndarray]
) -> tuple[float, np.ndarray]:
    """The class that leaves the active space alone, and its slope in each orbital energy."""
    gaps = levels[1][:, None] - levels[0]
    gaps = gaps[:, :, None, None] + gaps
    energies = -eri * (2 * eri - eri.transpose(2, 1, 0, 3)) / gaps
    slopes = -2 * np.sum(energies / gaps, axis=(2, 3))
    return float(energies.sum()), np.concatenate([-slopes.sum(axis=0), slopes.sum(axis=1)])


class _Class:
    """The amplitudes of one class of perturbers.

    Where a norm is within the noise, h/N is a ratio of noise. Leaving those perturbers out would
    raise the energy, so they take the mean h/N of their class, which errs in second order only.
    """

    def __init__(
        self,
        members: Perturbers,
        parts: "list[_Part]",
        density: np.ndarray,
        overlaps: Callable[[Family], PropagatedEstimate],
        levels: tuple[np.ndarray, np.ndarray],
    ) -> None:
        self._members, self._sizes = members, [len(part) for part in levels]
        self._gaps = sum(levels[1][r] for r in members.particles)
        self._gaps -= sum(levels[0][i] for i in members.holes)
        self._parts = parts
        first, *others = (part.norms(overlaps) for part in self._parts)
        norms = sum(others, first)
        self._norms = norms.value
        energies = np.sum([part.energies(density) for part in self._parts], axis=0)

        noise = np.sqrt(norms.spread()[0])
        present = np.maximum(abs(norms.value), noise) > _NEGLIGIBLE_NORM
        resolved = present & (norms.value > _RESOLVED * noise)
        total = norms.map(np.ones((1, len(noise)))).scalars()[0]
        known = total.value > max(_RESOLVED * total.stderr, _NEGLIGIBLE_NORM)
        shifts = np.full(len(noise), energies.sum() / total.value if known else np.inf)
        shifts[resolved] = energies[resolved] / norms.value[resolved]
        denominators = self._gaps + shifts
        small = denominators < _LEAST_DENOMINATOR
        used = resolved | (present & ~small)
        self._amplitudes = np.divide(1, denominators, out=np.zeros(len(noise)), where=used)
        self.counts = [present.sum(), np.sum(present & ~resolved), np.sum(resolved & small)]

        lost = present & (self._amplitudes == 0)
        weights = lost / np.maximum(self._gaps, _TYPICAL_DENOMINATOR)
        missing = norms.map(weights[None]).scalars()[0]
        self.allowance = missing.value**2 + missing.stderr**2

    def operator(self) -> np.ndarray:
        """Σ_l −2t V†V + t² (Δ V†V + V†[H, V])."""
        t = self._amplitudes
        return np.sum([p.operator(t * (t * self._gaps - 2), t**2) for p in self._parts], axis=0)

    def by_level(self) -> np.ndarray:
        """The slope of the energy in each core and each virtual orbital energy."""
        slopes, (n_core, n_virtual) = self._amplitudes**2 * self._norms, self._sizes
        result = np.zeros(n_core + n_virtual)
        for holes in self._members.holes:
            np.subtract.at(result, holes, slopes)
        for particles in self._members.particles:
            np.add.at(result, n_core + particles, slopes)
        return result


class _Part:
    """One spin component V_l = Σ_k c[l, k] T_k of each perturber of a class."""

    def __init__(
        self, coefficients: np.ndarray, family: Family, final: np.ndarray, initial: np.ndarray
    ) -> None:
        self._family, self._coefficients, self._size = family, coefficients, len(initial)
        count, self._mixing, stacked = len(coefficients), coefficients, family.stacked
        if count < family.count:
            # With few perturbers it is cheaper to form them first.
            flat = scipy.sparse.csr_array(stacked.reshape(family.count, -1))
            self._mixing, stacked = np.eye(count), (coefficients @ flat).reshape(-1, self._size)
        self._stacked, self._final, self._initial = stacked, final, initial
        self._commutators = self._commuted()

    def _commuted(self) -> np.ndarray:
        """Each [H, T_k] as a row."""
        count, height = self._mixing.shape[1], len(self._final)
        result = -(self._stacked @ self._initial).reshape(count, height, -1)
        for k, block in enumerate(result):
            block += self._final @ self._stacked[k * height : (k + 1) * height]
        return result.reshape(count, -1)

    def norms(self, overlaps: Callable[[Family], PropagatedEstimate]) -> PropagatedEstimate:
        c = self._coefficients
        squares = (c[:, :, None] * c[:, None, :]).reshape(len(c), -1)
        return overlaps(self._family).map(squares)

    def energies(self, density: np.ndarray) -> np.ndarray:
        """⟨V_l† [H, V_l]⟩."""
        gram = (self._stacked @ density).reshape(len(self._commutators), -1) @ self._commutators.T
        return np.sum(self._mixing @ gram * self._mixing, axis=1)

    def operator(self, on_norms: np.ndarray, on_energies: np.ndarray) -> np.ndarray:
        """Σ_l on_norms[l] V_l†V_l + on_energies[l] V_l† [H, V_l]."""
        c = self._mixing
        right = (c.T * on_energies @ c) @ self._commutators
        right += (c.T * on_norms @ c) @ self._stacked.reshape(len(right), -1)
        return self._stacked.T @ right.reshape(-1, self._size)
