"""Multiconfiguration pair-density functional theory (MC-PDFT), with PySCF's on-top functionals.

E = V_nn + tr(h D) + ½ tr(D J[D]) + E_ot[ρ, Π], where the density ρ and the on-top pair density Π
come from the spin-summed RDMs. A hybrid functional mixes in the state's own energy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.common import serial
from fermion_shadow_chem.chemistry.orbitals import coulomb_and_exchange
from fermion_shadow_chem.correlation import rdms
from fermion_shadow_chem.correlation.fluctuations import draw_noise, with_orbital_noise
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.protocols.ensembles.design import pack, unpack

# Pairs of opposite noise vectors, whose mean shows how far the functional is from linear.
_CURVATURE_DRAWS = 6
_ALTERNATIVES = 4
_GRID_BLOCK = 8192


def on_top_functional(name: object, mole: Any) -> tuple[Any, float]:
    """PySCF's functional of that name, and its share of the state's own energy."""
    from pyscf.mcpdft.otfnal import get_transfnal

    try:
        if not isinstance(name, str) or not name.strip().lower().removeprefix("f")[1:]:
            raise ValueError("it is not a name")
        functional = get_transfnal(mole, name.strip())
        omega, _, shares = functional._numint.rsh_and_hybrid_coeff(functional.otxc, mole.spin)
        if omega or abs(shares[0] - shares[1]) > 1e-10 or functional.xctype == "HF":
            raise ValueError("it does not mix in exchange and correlation alike at all ranges")
    except (ValueError, LookupError, RuntimeError, AssertionError) as error:
        reason = " ".join(str(error).split()).strip(".\"'")
        raise InputError(
            f"{name!r} is not an on-top functional that can be used here ({reason}). Try tPBE, "
            "ftPBE, tBLYP or tPBE0."
        ) from None
    return functional, float(shares[0])


def mcpdft(
    molecule: Molecule,
    y: PropagatedEstimate,
    name: str,
    seed: int,
    measure: Callable[[np.ndarray], PropagatedEstimate] | None = None,
) -> PropagatedEstimate:
    """The state's own energy, the MC-PDFT energy minus that, and the MC-PDFT energy.

    Translated functionals have a kink where Π = ρ²/4, as it is for a closed-shell determinant, so
    noise biases them. The variance includes the square of that bias. ``measure`` stands in for
    ``y.map``, for an estimator whose error bars allow for rare outcomes.
    """
    with serial():
        field = molecule.pyscf_mean_field("MC-PDFT", x2c=True)
        functional = on_top_functional(name, field.mol)
        noise = draw_noise(y, _CURVATURE_DRAWS * bool(y.deviations), np.random.default_rng(seed))
        points = y.value + np.vstack([0 * y.value, noise, -noise])
        energies, slopes = _energies(molecule, field, *functional, points)
        bends = energies[1:, 2].reshape(2, -1).mean(axis=0) - energies[0, 2]
        result = (measure or y.map)(slopes).with_value(energies[0])
        result = result.with_extra(np.array([0, 1, 1]) * np.sum(bends**2) / _CURVATURE_DRAWS)

        def in_orbitals(other: Molecule) -> np.ndarray:
            if other is molecule:
                return energies[0]
            return _energies(other, field, *functional, points[:1])[0][0]

        return with_orbital_noise(result, molecule, in_orbitals, _ALTERNATIVES)


def _energies(
    molecule: Molecule, field: Any, functional: Any, share: float, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The three energies of `mcpdft` for each y in ``points``, and their slopes at the first."""
    assert molecule.spin_free_integrals is not None
    constant, one, two = molecule.spin_free_integrals
    core, active = molecule.require_orbitals("MC-PDFT").split(molecule.n_core, len(one))
    own, (gamma, pairs) = rdms.functional(one, two / 2), rdms.density_matrices(points)
    density = 2 * core @ core.T
    hcore, coulomb = field.get_hcore(), coulomb_and_exchange(field, density)[0]
    linear, hartree = active.T @ (hcore + coulomb) @ active, np.tensordot(gamma, two, 2)
    classical = field.energy_nuc() + np.sum(density * (hcore + coulomb / 2))
    classical += np.sum(gamma * (linear + hartree / 2), axis=(1, 2))

    on_top, on_one, on_two = _on_top_energies(functional, core, active, gamma, pairs)
    references = constant + points @ own
    totals = (1 - share) * classical + share * references + on_top
    slope = rdms.functional(on_one + (1 - share) * (linear + hartree[0]), on_two) + share * own
    energies = np.transpose([references, totals - references, totals])
    return energies, np.array([own, slope - own, slope])


def _on_top_energies(
    functional: Any, core: np.ndarray, active: np.ndarray, gamma: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """E_ot for each of several pairs of RDMs, and for the first its slopes in γ and in Γ."""
    packed_one, packed_two = pack(gamma), pack(np.moveaxis(pack(pairs), -1, 1))
    energies = np.zeros(len(gamma))
    on_one, on_two = np.zeros_like(packed_one[0]), np.zeros_like(packed_two[0])
    for grid in _grid_blocks(functional, core, active):
        for k, (one, two) in enumerate(zip(packed_one, packed_two, strict=True)):
            rho, pi = grid.densities(one, two, 1 + 3 * functional.Pi_deriv)
            energy, slopes = functional.eval_ot(np.array([rho, rho]) / 2, pi, dderiv=int(k == 0))[
                :2
            ]
            energies[k] += energy @ grid.weights
            if k == 0:
                first, second = grid.pulled_back(*slopes)
                on_one, on_two = on_one + first, on_two + second
    return energies, unpack(on_one), unpack(np.moveaxis(unpack(on_two), 0, -1))


@dataclass(frozen=True)
class _Grid:
    """Some points of the grid. Rows are the value, its gradient and τ, as far as they are needed.

    Attributes:
        core: (rows, points), the density of the core.
        products: (rows, points, P), the packed products of two active orbitals.
    """

    weights: np.ndarray
    core: np.ndarray
    products: np.ndarray

    def densities(self, one: np.ndarray, two: np.ndarray, rows: int) -> tuple[np.ndarray, ...]:
        """ρ, and ``rows`` rows of Π = ρ_c²/4 + ρ_c ρ_a/2 + ½ Σ Γ_pqrs φ_p φ_q φ_r φ_s."""
        core, active = self.core, self.products @ one
        rho = core + active
        pi = (core[:rows] * rho[0] + core[0] * active[:rows]) / 2
        pi += np.einsum("dgp,gp->dg", self.products[:rows], self.products[0] @ two)
        # Those are the derivatives of the quadratic form Π; the value itself is half of that.
        pi[0] /= 2
        return rho, pi

    def pulled_back(self, on_rho: np.ndarray, on_pi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes in the packed γ and Γ, from those in ρ and Π."""
        on_rho, on_pi, rows = on_rho * self.weights, on_pi * self.weights, len(on_pi)
        on_pi[0] /= 2
        on_rho[0] += np.sum(on_pi * self.core[:rows], axis=0) / 2
        on_rho[:rows] += on_pi * self.core[0] / 2
        on_two = np.einsum("dg,dgp->pg", on_pi, self.products[:rows]) @ self.products[0]
        return np.tensordot(on_rho, self.products, 2), (on_two + on_two.T) / 2


def _grid_blocks(functional: Any, core: np.ndarray, active: np.ndarray) -> Iterator[_Grid]:
    from pyscf.dft.numint import eval_ao

    order, grids = functional.dens_deriv, functional.grids
    if grids.coords is None:
        grids.build()
    for start in range(0, len(grids.weights), _GRID_BLOCK):
        points = slice(start, start + _GRID_BLOCK)
        basis = eval_ao(functional.mol, grids.coords[points], deriv=min(order, 1))
        basis = basis.reshape(-1, *basis.shape[-2:])
        inner, phi = basis @ core, basis @ active
        density = 2 * np.einsum("dgi,gi->dg", inner, inner[0])
        products = pack(phi[..., None] * phi[0, :, None, :])
        density[1:] *= 2
        products[1:] *= 2
        if order == 2:
            density = np.vstack([density, np.sum(inner[1:] ** 2, axis=(0, 2))])
            kinetic = pack(np.einsum("dgp,dgq->gpq", phi[1:], phi[1:])) / 2
            products = np.concatenate([products, [kinetic]])
        yield _Grid(grids.weights[points], density, products)
