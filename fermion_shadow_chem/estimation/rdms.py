"""Reduced density matrices with a standard error for each element."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.majorana.rdm import expand, rdm_map
from fermion_shadow_chem.support.machine import parallel_map

# Elements are worked out in blocks, to share the work and to bound their table of deviations.
_BLOCKS = 8
_LARGEST_BLOCK = 2**14


@dataclass(frozen=True, eq=False)
class RDM:
    """A k-RDM, ⟨a†_p1 … a†_pk a_q1 … a_qk⟩, over spin orbitals in OpenFermion's order.

    Attributes:
        order: k.
        n_modes: n.
        compact: Values and standard errors as (C(n,k), C(n,k)) matrices over rising index
            tuples, in the order of ``itertools.combinations``. Antisymmetry gives the rest.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> rdm = fsc.estimate_energy("h2", seed=1).two_rdm
        >>> rdm.value.shape, rdm.compact.stderr.shape
        ((4, 4, 4, 4), (6, 6))
    """

    order: int
    n_modes: int
    compact: Estimate

    @cached_property
    def value(self) -> np.ndarray:
        """The full complex tensor, of shape (n,)·2k. Refused if it would not fit in memory."""
        return expand(self.compact.value, self.n_modes, self.order)

    @cached_property
    def stderr(self) -> np.ndarray:
        """The standard errors, shaped like ``value``."""
        return expand(self.compact.stderr, self.n_modes, self.order, signed=False)


def rdm_from_moments(moments: PropagatedEstimate, n: int, order: int) -> RDM:
    """The RDM of a moment vector of at least that order."""
    constant, matrix = rdm_map(n, order)
    moments = moments[: matrix.shape[1]]
    # Sparse products want each monomial's deviations side by side in memory.
    deviations = {name: np.asfortranarray(rows) for name, rows in moments.deviations.items()}
    moments = PropagatedEstimate(moments.value, deviations, moments.extra)
    size = min(len(constant) // _BLOCKS + 1, _LARGEST_BLOCK)
    pieces = (slice(start, start + size) for start in range(0, len(constant), size))
    blocks = list(parallel_map(lambda p: moments.map(matrix[p], constant[p]).estimate(), pieces))
    shape = (comb(n, order),) * 2
    value = np.concatenate([block.value for block in blocks]).reshape(shape)
    stderr = np.concatenate([block.stderr for block in blocks]).reshape(shape)
    return RDM(order, n, Estimate(value, stderr))
