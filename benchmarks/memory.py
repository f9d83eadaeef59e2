"""Ten times the shots take ten times as long, in the same memory."""

import statistics
from collections.abc import Iterator

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration, isolated, timed

_REPEATS = 3
# Two runs of the same size differ in their peaks by about this factor.
_SAME_MEMORY = 1.05


def rows() -> Iterator[Row]:
    for ensemble in ("clifford", "tailored"):
        isolated(_seconds, ensemble, 10**5)  # The compiler's memory is not the run's.
        runs = [
            [*isolated(_seconds, ensemble, 10**7), *isolated(_seconds, ensemble, 10**8)]
            for _ in range(_REPEATS)
        ]
        short, small, long, large = map(statistics.median, zip(*runs, strict=True))
        yield Row(f"LiH, `{ensemble}`, 10⁷ shots", duration(short), "< 1 GB", small < 1e9, small)
        yield Row(
            f"LiH, `{ensemble}`, 10⁸ shots",
            f"{duration(long)}: {long / short:.1f}× the time, {large / small:.2f}× the memory",
            "≤ 11× the time, the same memory, < 1 GB",
            long <= 11 * short and large < min(_SAME_MEMORY * small, 1e9),
            large,
        )


def _seconds(ensemble: str, shots: int) -> float:
    molecule = fsc.load_molecule("lih")

    def run(count: int) -> object:
        options = {"noise": "depolarizing:0.1", "ensemble": ensemble, "seed": 0}
        return fsc.estimate_energy(molecule, shots=count, **options).rdm

    run(10**5)
    return timed(lambda: run(shots))[1]
