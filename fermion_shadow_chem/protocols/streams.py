"""The kinds of circuits that a run can have."""

from dataclasses import dataclass

from fermion_shadow_chem.protocols.settings import Folds, Permutations, RandomRotations, Rotations

UNIFORM = "uniform"
UNIFORM_CALIBRATION = "uniform-calibration"
TAILORED = "tailored"
TAILORED_CALIBRATION = "tailored-calibration"
FOLDED = "folded"
FOLDED_COMPLEX = "folded-complex"
READOUT_CALIBRATION = "readout-calibration"
RANDOM_ROTATIONS = "random-rotations"


@dataclass(frozen=True)
class Stream:
    """One kind of circuit.

    Attributes:
        name: Its name in run files and manifests, and as a source of variance.
        code: Its number in run files and in the random keys. A code is never changed or reused.
        calibrates: Whether its circuits start from known states, not from the state under study.
        settings: The class of its settings. None leaves that to the ensemble.
        version: The first format of the run file that has it.
    """

    name: str
    code: int
    calibrates: bool
    settings: type | None = None
    version: int = 1


STREAMS = {
    stream.name: stream
    for stream in (
        Stream(UNIFORM, 0, calibrates=False),
        Stream(UNIFORM_CALIBRATION, 1, calibrates=True),
        Stream(TAILORED, 2, calibrates=False, settings=Rotations),
        Stream(TAILORED_CALIBRATION, 3, calibrates=True, settings=Rotations),
        Stream(FOLDED, 4, calibrates=False, settings=Folds, version=2),
        Stream(FOLDED_COMPLEX, 5, calibrates=False, settings=Folds, version=2),
        Stream(READOUT_CALIBRATION, 6, calibrates=True, settings=Permutations, version=2),
        Stream(RANDOM_ROTATIONS, 7, calibrates=False, settings=RandomRotations, version=3),
    )
}


def is_calibration(source: str) -> bool:
    """Whether a source of variance, "stream" or "stream/allowance", is a calibration stream."""
    stream = STREAMS.get(source.partition("/")[0])
    return stream is not None and stream.calibrates


@dataclass(frozen=True)
class Chunk:
    """Circuits ``start`` … ``start + size − 1`` of a stream, each run ``repetitions`` times."""

    stream: str
    start: int
    size: int
    repetitions: int

    @property
    def shots(self) -> int:
        return self.size * self.repetitions
