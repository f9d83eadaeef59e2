"""Noise written as text, such as ``readout:0.01,0.03``."""

from collections.abc import Callable, Sequence

import cirq

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.noise.composite import Composite
from fermion_shadow_chem.noise.device import DeviceNoise
from fermion_shadow_chem.noise.gates import GateNoise
from fermion_shadow_chem.noise.models import (
    GaussianUnitary,
    GeneralizedDamping,
    GlobalDepolarizing,
    Readout,
    XRotation,
)

_KINDS: dict[str, tuple[Callable[..., cirq.NoiseModel], str]] = {
    "depolarizing": (GlobalDepolarizing, "P"),
    "damping": (GeneralizedDamping, "P"),
    "x-rotation": (XRotation, "THETA"),
    "gaussian": (GaussianUnitary.from_strength, "EPS"),
    "readout": (Readout, "P01[,P10]"),
    "gate": (GateNoise, "P"),
    "device": (DeviceNoise, "P"),
}


def parse_noise(
    noise: str | cirq.NoiseModel | Sequence[str | cirq.NoiseModel | None] | None,
) -> tuple[cirq.NoiseModel, ...]:
    """The models that ``noise`` stands for, in order, with lists and composites flattened.

    A specification is one of ``depolarizing:P``, ``damping:P``, ``x-rotation:THETA``,
    ``gaussian:EPS``, ``readout:P01[,P10]``, ``gate:P`` and ``device:P``.

    Args:
        noise: A specification, a ``cirq.NoiseModel``, a list of these, or None for no noise.

    Returns:
        A flat tuple of models.

    Example:
        >>> parse_noise(["gate:0.002", "readout:0.01,0.03"])
        (GateNoise(0.002), Readout(0.01, 0.03))
    """
    if noise is None or noise is cirq.NO_NOISE:
        return ()
    if isinstance(noise, str):
        return (_parse_spec(noise),)
    if isinstance(noise, Composite):
        return noise.models
    if isinstance(noise, cirq.NoiseModel):
        return (noise,)
    if isinstance(noise, list | tuple):
        return tuple(model for part in noise for model in parse_noise(part))
    remedy = (
        " To put a one-qubit channel after every moment, wrap it in cirq.ConstantQubitNoiseModel."
        if isinstance(noise, cirq.Gate)
        else ""
    )
    raise InputError(
        "noise must be a specification such as 'depolarizing:0.1', a cirq.NoiseModel, or a list "
        f"of these, got {noise!r}.{remedy}"
    )


def _parse_spec(spec: str) -> cirq.NoiseModel:
    name, _, arguments = spec.partition(":")
    name = name.strip().lower()
    if name not in _KINDS:
        known = ", ".join(f"{kind}:{usage}" for kind, (_, usage) in _KINDS.items())
        raise InputError(f"Unknown noise {spec!r}. Use one of {known}.")
    build, usage = _KINDS[name]
    try:
        numbers = [float(text) for text in arguments.split(",")]
    except ValueError:
        numbers = []
    if not 1 <= len(numbers) <= usage.count(",") + 1:
        raise InputError(
            f"Cannot read the noise {spec!r}. Write {name}:{usage}, as in {name}:0.01."
        )
    try:
        return build(*numbers)
    except InputError as error:
        raise InputError(f"Cannot use the noise {spec!r}. {error}") from None
