"""Noise on every gate: the bias that each mitigation leaves, and the shots that it takes."""

import warnings
from collections.abc import Iterator
from typing import Any

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, isolated

_CHEMICAL_ACCURACY = 1.6e-3
_NOISE = {"h4": ["gate:0.02", "readout:0.01,0.03"], "lih": ["gate:0.002", "readout:0.01"]}
# Error bars that resolve a bias of chemical accuracy.
_TARGETS = {"clifford": 0.5e-3, "tailored": 0.3e-3}


def rows() -> Iterator[Row]:
    for name, noise in _NOISE.items():
        for ensemble, target in _TARGETS.items():
            for mitigation in ("calibration", "per-term"):
                options = {"noise": noise, "ensemble": ensemble, "mitigation": mitigation}
                target = target if name == "lih" else 1e-3
                (error, stderr, shots), peak = isolated(_run, name, options | {"target": target})
                goal, holds = "", True
                if mitigation == "per-term" and name == "lih":
                    goal, holds = "within 1.6 mHa", abs(error) < _CHEMICAL_ACCURACY
                elif mitigation == "per-term" and ensemble == "clifford":
                    goal, holds = "within 3σ", abs(error) < 3 * stderr
                needed = shots * (stderr / _CHEMICAL_ACCURACY) ** 2
                yield Row(
                    f"`{name}`, `{'`, `'.join(noise)}`, `{ensemble}`, `{mitigation}`",
                    f"{1e3 * error:+.2f} ± {1e3 * stderr:.2f} mHa from {shots:.1e} shots; "
                    f"± 1.6 mHa takes {needed:.1e}",
                    goal,
                    holds,
                    peak,
                )


def _run(name: str, options: dict[str, Any]) -> tuple[float, float, int]:
    warnings.simplefilter("ignore", fsc.ShadowWarning)  # The paper's calibration warns here.
    result = fsc.estimate_energy(name, seed=0, **options)
    error = result.energy.value - result.fci_energy
    return error, result.energy.stderr, result.shots + result.calibration_shots
