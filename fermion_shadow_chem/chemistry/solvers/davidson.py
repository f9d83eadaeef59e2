"""Davidson's method on all symmetry blocks at once, with the spin held fixed.

A solver started from one determinant stays in its symmetry, and so can miss the lowest state.
Here each block has its own search. The blocks are disjoint, so one product with H serves them all.

PySCF's solver with a spin penalty is about as fast, but in STO-3G it reports convergence 11 mHa
too high for C2 at 1.7 Å, and 0.7 mHa too high for water with its bonds tripled.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field

import numpy as np

from fermion_shadow_chem.errors import ConvergenceError

Map = Callable[[np.ndarray], np.ndarray]

MAX_PRODUCTS = 1500
SUBSPACE = 32
_KEPT_AT_RESTART = 10
_STARTS = 6
# Residuals and gaps, as fractions of the size of H.
_TARGET_RESIDUAL = 1e-13
_ACCEPTED_RESIDUAL = 1e-9
_ROUGH_RESIDUAL = 1e-7
_DEGENERATE = 1e-11


@dataclass
class Block:
    """Determinants that H couples to no others, and the eigenvectors already found among them."""

    rows: np.ndarray
    diagonal: np.ndarray
    project: Map | None
    found: list[np.ndarray] = field(default_factory=list)


class _Search:
    """The lowest eigenvector of one block that is orthogonal to those already found."""

    def __init__(self, block: Block, dtype: np.dtype) -> None:
        self.block = block
        self.energy, self.residual = np.inf, np.inf
        size = len(block.rows)
        self.vector = np.zeros(size, dtype)
        self._found = np.array(block.found, dtype).reshape(-1, size)
        self._basis = np.empty((SUBSPACE, size), dtype)
        self._images = np.empty((SUBSPACE, size), dtype)
        self._matrix = np.zeros((SUBSPACE, SUBSPACE), dtype)
        self._count = 0

    def trials(self) -> Generator[np.ndarray, np.ndarray, None]:
        """Yields vectors, and is sent H times each. Ends when the block holds nothing new."""
        diagonal = self.block.diagonal
        rng = np.random.default_rng(len(self._found))
        # The noise reaches the states that a symmetry unknown to us would hide.
        envelope = 1 / (1 + diagonal - diagonal.min()) ** 2
        envelope *= 0.03 / np.linalg.norm(envelope)
        for row in np.argsort(diagonal.round(8), kind="stable")[:_STARTS]:
            start = (envelope * rng.standard_normal(len(diagonal))).astype(self.vector.dtype)
            start[row] += 1
            if (trial := self._orthonormalised(start)) is not None:
                self._extend(trial, (yield trial))
        while self._count:
            residual = self._update()
            # A positive preconditioner makes each step a descent, so excited states repel.
            trial = self._orthonormalised(residual / (np.maximum(diagonal - self.energy, 0) + 0.05))
            if trial is None and (trial := self._orthonormalised(residual)) is None:
                return
            self._extend(trial, (yield trial))

    def _orthonormalised(self, vector: np.ndarray) -> np.ndarray | None:
        if (norm := np.linalg.norm(vector)) == 0:
            return None
        for _ in range(2):
            vector = vector / norm
            if self.block.project is not None:
                vector = self.block.project(vector)
            for others in (self._found, self._basis[: self._count]):
                vector = vector - (others @ vector.conj()).conj() @ others
            if (norm := np.linalg.norm(vector)) < 1e-8:
                return None
            if norm > 0.9:
                break
        return vector / norm

    def _extend(self, trial: np.ndarray, image: np.ndarray) -> None:
        k = self._count
        self._basis[k], self._images[k] = trial, image
        self._matrix[k, : k + 1] = self._basis[: k + 1] @ image.conj()
        self._count += 1

    def _update(self) -> np.ndarray:
        k = self._count
        values, vectors = np.linalg.eigh(self._matrix[:k, :k], UPLO="L")
        self.energy, self.vector = float(values[0]), vectors[:, 0] @ self._basis[:k]
        residual = vectors[:, 0] @ self._images[:k] - self.energy * self.vector
        residual -= (self._found @ residual.conj()).conj() @ self._found
        self.residual = float(np.linalg.norm(residual))
        if k == SUBSPACE:
            self._count = kept = _KEPT_AT_RESTART
            self._basis[:kept] = vectors[:, :kept].T @ self._basis
            self._images[:kept] = vectors[:, :kept].T @ self._images
            self._matrix[:kept, :kept] = np.diag(values[:kept])
        return residual


def next_state(
    product: Map, blocks: list[Block], dtype: np.dtype, scale: float, method: str
) -> tuple[float, Block, np.ndarray] | None:
    """The lowest eigenpair not yet found, or None if there is none. Ties go to the first block.

    ``scale`` is the size of H. The vector is over the rows of its block.
    """
    searches = [_Search(block, dtype) for block in blocks]
    running = {}
    for search in searches:
        steps = search.trials()
        if (trial := next(steps, None)) is not None:
            running[search] = steps, trial
    size = sum(len(block.rows) for block in blocks)

    def settled(search: _Search, residual: float) -> bool:
        lowest = min(other.energy for other in searches)
        far_above = search.energy - lowest > 1e3 * search.residual
        return search.residual < scale * (_ROUGH_RESIDUAL if far_above else residual)

    for _ in range(MAX_PRODUCTS):
        if not running:
            break
        combined = np.zeros(size, dtype)
        for search, (_, trial) in running.items():
            combined[search.block.rows] = trial
        image = product(combined)
        for search, (steps, _) in list(running.items()):
            try:
                running[search] = steps, steps.send(image[search.block.rows])
            except StopIteration:
                del running[search]
        running = {s: state for s, state in running.items() if not settled(s, _TARGET_RESIDUAL)}

    searches = [search for search in searches if search.energy < np.inf or search in running]
    if not searches:
        return None
    if unsettled := [s.residual for s in searches if not settled(s, _ACCEPTED_RESIDUAL)]:
        raise ConvergenceError(
            f"{method} did not converge: the residual is still {max(unsettled):.1e} after "
            f"{MAX_PRODUCTS} steps at most. Many states may be nearly degenerate; try a less "
            "stretched geometry or fewer orbitals."
        )
    lowest = min(search.energy for search in searches)
    best = next(search for search in searches if search.energy <= lowest + _DEGENERATE * scale)
    return best.energy, best.block, best.vector / np.linalg.norm(best.vector)
