"""Zero-noise extrapolation: the circuits of a design, folded and twirled, and a readout check."""

import math

import numpy as np

from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.protocols.ensembles import tailoring
from fermion_shadow_chem.protocols.protocol import (
    MAX_DEFAULT_CIRCUITS,
    Ensemble,
    Mitigation,
    Protocol,
)
from fermion_shadow_chem.protocols.settings import SCALES, Batch, Folds, Permutations
from fermion_shadow_chem.protocols.streams import (
    FOLDED,
    FOLDED_COMPLEX,
    READOUT_CALIBRATION,
    Chunk,
)

MAX_ORBITALS = 10
#: The complete 2-RDM is a fit of m⁴ unknowns.
MAX_RDM_ORBITALS = 8
#: Twirls of each rotation at each scale, before shares count: one for each half of the shots.
MIN_TWIRLS = 2
# Each scale's weight in the parabola, times the root of a variance that grows with the noise.
_SCALE_SHARES = np.array([0.38, 0.43, 0.19])
# On a good processor, at the mean scale.
_RANDOM_PER_CZ = 0.0015
_CALIBRATION_SHARE = 0.05
_LEAST_CALIBRATION_CIRCUITS = 16
# More shots than this on one twirl gain little where errors are coherent.
_SHOTS_PER_TWIRL = 2000


class ZeroNoiseExtrapolation(Mitigation):
    name = "zne"
    calibrates = True
    highest_order = 2
    covers_preparation = True
    folds = True
    always_repeats = True
    least_calibration_circuits = _LEAST_CALIBRATION_CIRCUITS

    def obstacle(self, ensemble: Ensemble) -> str | None:
        if ensemble.has_design:
            return None
        return "zne post-selects on the numbers of electrons, which only tailored settings keep"

    def random_fraction(self, n: int) -> float:
        """From the CZs of a measurement alone. The best design depends on it only weakly."""
        return min(_RANDOM_PER_CZ * n * (n // 2 - 1), 0.1)

    def require_size(self, n: int) -> None:
        if n > 2 * MAX_ORBITALS:
            raise TooLargeError(
                f"zne is limited to {MAX_ORBITALS} orbitals, got {n // 2}. Choose fewer with "
                "--active."
            )

    def streams(self, ensemble: Ensemble) -> tuple[str, ...]:
        return (FOLDED, FOLDED_COMPLEX, READOUT_CALIBRATION)

    def energy_streams(self, ensemble: Ensemble) -> tuple[str, ...]:
        return (FOLDED, READOUT_CALIBRATION)

    def calibration_shots(self, ensemble: Ensemble, shots: int, repetitions: int) -> int:
        circuits = shots // repetitions
        wanted = max(int(_CALIBRATION_SHARE * circuits), _LEAST_CALIBRATION_CIRCUITS)
        return max(min(wanted, circuits // 5), 2) * repetitions

    def default_circuits(self, n: int, shots: int) -> int:
        most = int(MAX_DEFAULT_CIRCUITS / (1 + _CALIBRATION_SHARE))
        return min(max(self.pilot_circuits(n), shots // _SHOTS_PER_TWIRL), most)

    def pilot_circuits(self, n: int) -> int:
        """Enough for the least twirls, as many again by the shares, and the complete RDMs."""
        cells = len(SCALES) * tailoring.rotation_count(n // 2)
        return 3 * MIN_TWIRLS * cells + len(SCALES) * _unitary_count(n // 2)

    def unitaries(self, n: int) -> np.ndarray | None:
        """Haar-random, and the same for all runs, so that their shots can be merged."""
        m = n // 2
        if not (count := _unitary_count(m)):
            return None
        real, imaginary = np.random.default_rng(0).normal(size=(2, count, 2, m, m))
        return np.linalg.qr(real + 1j * imaginary)[0].swapaxes(2, 3).copy()

    def circuits(
        self, estimation: int, calibration: int, rdm_share: float, n: int
    ) -> dict[str, int]:
        """The complex rotations get whole rounds: at least one, if the rest can spare it."""
        one_round = len(SCALES) * _unitary_count(n // 2)
        rounds = max(round(rdm_share * estimation / one_round), 1) if rdm_share and one_round else 0
        rest = estimation - rounds * one_round
        if rest < MIN_TWIRLS * len(SCALES) * tailoring.rotation_count(n // 2):
            rest = estimation
        return {FOLDED: rest, FOLDED_COMPLEX: estimation - rest, READOUT_CALIBRATION: calibration}

    def shortage(self, circuits: dict[str, int], rotations: int) -> str | None:
        if circuits[FOLDED] >= (needed := MIN_TWIRLS * len(SCALES) * rotations):
            return None
        return (
            f"its rotations need at least {needed} circuits, and get {circuits[FOLDED]}. Raise "
            "--settings and --shots"
        )

    def draw(self, protocol: Protocol, chunk: Chunk, rng: np.random.Generator) -> Batch:
        if chunk.stream == READOUT_CALIBRATION:
            return _basis_states(protocol, chunk)
        assert protocol.design is not None
        shares, scales = protocol.design.shares, len(SCALES)
        if chunk.stream == FOLDED:
            cells = apportion(chunk, np.outer(shares, _SCALE_SHARES).ravel(), MIN_TWIRLS)
        else:
            count = len(protocol.folded_rotations) - len(shares)
            places = np.arange(chunk.start, chunk.start + chunk.size)
            cells = scales * len(shares) + places % (scales * count)
        settings = Folds(
            protocol.folded_rotations,
            (cells // scales).astype(np.int16),
            np.array(SCALES, np.uint8)[cells % scales],
            rng.integers(0, 2**64, chunk.size, dtype=np.uint64),
        )
        return Batch(settings, chunk.repetitions)

    def stored_fields(self, stream: str) -> tuple[str, ...]:
        return ("inputs",) if stream == READOUT_CALIBRATION else ()

    def assumptions(self, ensemble: Ensemble) -> tuple[tuple[str, ...], list[str]]:
        return ("particle_number", "spin_z"), [
            "⟨N⟩ and ⟨Sz⟩ are assumed, not measured: zne keeps only the shots that have them."
        ]

    def obstacle_to_reuse(self, protocol: Protocol) -> str | None:
        return "it needs folded circuits"


def apportion(chunk: Chunk, shares: np.ndarray, least: int) -> np.ndarray:
    """A cell for each circuit: ``least`` rounds through all cells, then the one furthest behind.

    After N circuits a cell has about N times its share, or ``least`` if that is more. So a cell
    with a small share does not get both, as it would from ``protocol.allocate``.
    """
    shares, count = shares / shares.sum(), len(shares)

    def reached(time: int) -> np.ndarray:
        return np.maximum(np.floor(time * shares + 0.5).astype(np.int64), least)

    earlier = chunk.start - (least + 1) * count
    before = reached(earlier) if earlier > 0 else np.zeros(count, np.int64)
    more = reached(chunk.start + chunk.size + count) - before
    cells = np.repeat(np.arange(count), more)
    turns = np.arange(len(cells)) + (before + more - more.cumsum())[cells]
    due = np.where(turns < least, turns - least, (turns + 0.5) / shares[cells])
    return cells[np.argsort(due, kind="stable")][chunk.start - before.sum() :][: chunk.size]


def _unitary_count(m: int) -> int:
    """The αβ block needs (m + 1)² rotations. The excess gives its error bars."""
    return math.ceil(1.4 * (m + 1) ** 2) + 2 if m <= MAX_RDM_ORBITALS else 0


def _basis_states(protocol: Protocol, chunk: Chunk) -> Batch:
    """Random bit strings, each followed by its complement, and measured as they are.

    Unlike all zeros and all ones, they meet the crosstalk that the state's outcomes meet, and
    they tell the order of a provider's bits.
    """
    n, places = protocol.n_qubits, np.arange(chunk.start, chunk.start + chunk.size)
    strings = [
        protocol.rng(Chunk(chunk.stream, place - place % 2, 1, 1)).permutation(n) % 2 ^ place % 2
        for place in places.tolist()
    ]
    identity = np.tile(np.arange(2 * n, dtype=np.int16), (chunk.size, 1))
    settings = Permutations(identity, np.ones_like(identity, np.int8))
    return Batch(settings, chunk.repetitions, np.array(strings, np.uint8))
