"""Several noise models, one after another."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from functools import reduce

import cirq
import numpy as np

from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.noise.base import (
    VIRTUAL,
    FinalChannel,
    Model,
    apply_model,
    circuit_dependent,
    line_order,
)
from fermion_shadow_chem.noise.device import DeviceNoise
from fermion_shadow_chem.noise.fidelity import MAX_DENSE_QUBITS, fidelities, subset_means
from fermion_shadow_chem.noise.gates import GateErrors
from fermion_shadow_chem.noise.models import GaussianUnitary, GlobalDepolarizing, Readout, XRotation


class Composite(Model):
    """The models in the order given. None of them adds noise to another's channels.

    Noise on gates always precedes the channels that act once, wherever it is in the list.
    The composition's B_k is in general not the product of its parts': two X-rotations by θ give
    cos 2θ, not cos² θ. ``fidelities`` has closed forms for any mix of X-rotation and readout
    error and for Gaussian unitaries, with or without depolarizing noise. Other mixes are
    computed from the definition, on at most 8 qubits.

    Args:
        models: Any ``cirq.NoiseModel`` objects.

    Example:
        >>> Composite([GlobalDepolarizing(0.1), Readout(0.05)]).fidelities(1).round(2).tolist()
        [1.0, 0.81]
    """

    def __init__(self, models: Iterable[cirq.NoiseModel]) -> None:
        if isinstance(models, str) or not isinstance(models, Iterable):
            raise InputError(f"Composite takes a list of noise models, got {models!r}.")
        flat: list[cirq.NoiseModel] = []
        for model in models:
            if not isinstance(model, cirq.NoiseModel):
                raise InputError(
                    f"Composite takes cirq.NoiseModel objects, got {model!r}. "
                    "For specifications, use Composite(parse_noise([...]))."
                )
            flat.extend(model.models if isinstance(model, Composite) else [model])
        self._models = tuple(model for model in flat if model is not cirq.NO_NOISE)
        self.acts_on_preparation = any(
            getattr(model, "acts_on_preparation", False) for model in self._models
        )

    @property
    def models(self) -> tuple[cirq.NoiseModel, ...]:
        """The parts, with nested composites flattened."""
        return self._models

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        result = list(moments)
        qubits = line_order(result, system_qubits)
        for model in in_order_of_action(self._models):
            if isinstance(model, Model):
                result = apply_model(model, result, qubits)
            else:
                result = _apply_foreign(model, result, qubits)
        return result

    def _require_fixed_channel(self) -> None:
        for model in self._models:
            if isinstance(model, Model):
                model._require_fixed_channel()

    def _fidelities(self, n: int, top: int) -> np.ndarray:
        for model in self._models:
            if not isinstance(model, FinalChannel):
                raise circuit_dependent(model)
        # Channels keep Z_S traceless, so depolarizing only scales it, wherever it comes.
        scale = np.ones(top + 1)
        rest = []
        for model in self._models:
            if isinstance(model, GlobalDepolarizing):
                scale[1:] *= 1 - model.p
            else:
                rest.append(model)
        return scale * _composed_fidelities(rest, n, top)[: top + 1]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Composite) and other._models == self._models

    def __hash__(self) -> int:
        return hash(tuple(type(model) for model in self._models))

    def __repr__(self) -> str:
        return f"Composite({list(self._models)!r})"


def in_order_of_action(models: Iterable[cirq.NoiseModel]) -> list[cirq.NoiseModel]:
    """Foreign models, then noise on gates, then final channels. A device counts as two models."""
    parts = [
        part
        for model in models
        for part in ((model.gates, model.readout) if type(model) is DeviceNoise else (model,))
    ]
    # A foreign model may not skip virtual operations, so it sees the circuit before ours do.
    return sorted(parts, key=_stage)


def _stage(model: cirq.NoiseModel) -> int:
    if isinstance(model, FinalChannel):
        return 2
    return int(isinstance(model, GateErrors | DeviceNoise))


def _apply_foreign(
    model: cirq.NoiseModel, moments: list[cirq.Moment], qubits: Sequence[cirq.Qid]
) -> list[cirq.Moment]:
    """Apply a model that need neither skip the noise of others nor tag its own as virtual."""
    real = [moment for moment in moments if not model.is_virtual_moment(moment)]
    trees = list(model.noisy_moments(cirq.Circuit.from_moments(*real), qubits))
    if len(real) < len(moments):
        if len(trees) == len(real):
            noisy = iter(trees)
            trees = [m if model.is_virtual_moment(m) else next(noisy) for m in moments]
        else:  # The model regroups moments, so earlier noise cannot be put back in its place.
            trees = list(model.noisy_moments(cirq.Circuit.from_moments(*moments), qubits))
    return _tag_additions(moments, [moment for tree in trees for moment in cirq.Circuit(tree)])


def _tag_additions(before: list[cirq.Moment], after: list[cirq.Moment]) -> list[cirq.Moment]:
    """Tag as virtual what a model added, so that the next model does not take it for gates."""

    def is_candidate(op: cirq.Operation) -> bool:
        return VIRTUAL not in op.tags and not isinstance(op.gate, cirq.MeasurementGate)

    waiting: dict[tuple[cirq.Qid, ...], deque[cirq.Operation]] = defaultdict(deque)
    for moment in before:
        for op in filter(is_candidate, moment):
            waiting[op.qubits].append(op.untagged)
    added = set()
    for time, moment in enumerate(after):
        for op in filter(is_candidate, moment):
            if (queue := waiting[op.qubits]) and queue[0] == op.untagged:
                queue.popleft()
            else:
                added.add((time, op.qubits))
    # If the model replaced gates, a new unitary may be one of them, and only channels are noise.
    replaced = any(waiting.values())
    return [
        cirq.Moment(
            op.with_tags(VIRTUAL)
            if (time, op.qubits) in added and not (replaced and cirq.has_unitary(op))
            else op
            for op in moment
        )
        for time, moment in enumerate(after)
    ]


def _composed_fidelities(models: list[cirq.NoiseModel], n: int, top: int) -> np.ndarray:
    if len(models) == 1 and isinstance(models[0], Model):
        return models[0].fidelities(n, up_to=top)
    local = [model._gates(n) for model in models if isinstance(model, XRotation | Readout)]
    if len(local) == len(models):
        each = []
        for qubit in range(n):
            z = np.diag([1.0, -1.0])
            for gates in local:
                z = np.sum([k @ z @ k.conj().T for k in cirq.kraus(gates[qubit])], axis=0)
            each.append((z[0, 0] - z[1, 1]).real / 2)
        return subset_means(np.array(each))
    matrices = [model.matrix(n) for model in models if isinstance(model, GaussianUnitary)]
    if len(matrices) == len(models):
        return GaussianUnitary(reduce(np.matmul, matrices[::-1])).fidelities(n, up_to=top)
    if n > MAX_DENSE_QUBITS:
        names = " then ".join(type(model).__name__ for model in models)
        raise TooLargeError(
            f"B_k of {names} has no closed form here, and its definition is evaluated on at most "
            f"{MAX_DENSE_QUBITS} qubits, not {n}. Measure the fidelities with calibration shots."
        )
    return fidelities(Composite(models), n)
