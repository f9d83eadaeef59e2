"""The paper's mitigation, which runs the same settings on the vacuum, and no mitigation."""

from fermion_shadow_chem.protocols.protocol import Ensemble, Mitigation
from fermion_shadow_chem.protocols.streams import (
    TAILORED,
    TAILORED_CALIBRATION,
    UNIFORM,
    UNIFORM_CALIBRATION,
)

_LEAST_SHOTS = 1000
_LEAST_CIRCUITS = 200


class NoMitigation(Mitigation):
    name = "none"
    corrects = False


class Calibration(Mitigation):
    name = "calibration"
    calibrates = True
    least_calibration_circuits = _LEAST_CIRCUITS

    def streams(self, ensemble: Ensemble) -> tuple[str, ...]:
        # Twirled rotations on the vacuum give the B_k that uniform settings need as well.
        if ensemble.has_design:
            return (UNIFORM, TAILORED, TAILORED_CALIBRATION)
        return (UNIFORM, UNIFORM_CALIBRATION)

    def calibration_shots(self, ensemble: Ensemble, shots: int, repetitions: int) -> int:
        least = max(_LEAST_SHOTS, _LEAST_CIRCUITS * repetitions)
        return max(shots // ensemble.shots_per_calibration_shot, min(least, shots))
