"""A run's circuits on one layout of a Qiskit back end."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import cirq

from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.backends.base import Setup
from fermion_shadow_chem.backends.folding import FoldedAssembly
from fermion_shadow_chem.backends.jobs.backend import JobBackend
from fermion_shadow_chem.backends.qiskit import samplers
from fermion_shadow_chem.backends.qiskit.layout import Couplings, best_layout, check_layout
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.protocols.settings import SCALES, Batch, Folds


class QiskitBackend(JobBackend):
    """Sends circuits in the back end's own gates, all on the same physical qubits.

    Attributes:
        layout: The physical qubit for each of the setup's qubits.
    """

    @classmethod
    def build(cls, setup: Setup) -> "QiskitBackend":
        return cls(setup)

    def __init__(self, setup: Setup) -> None:
        self._sampler = samplers.resolved(setup.sampler)
        name = samplers.name_of(self._sampler)
        if setup.noise:
            raise InputError(f"{name} has its own noise, and takes no other. Leave noise out.")
        if setup.gateset not in (None, "cz"):
            raise InputError(f"{name} gets circuits in its own gates. Leave gateset out.")
        assembly = setup.assembly()
        self._folded = isinstance(assembly, FoldedAssembly)
        self._processor = samplers.processor_of(self._sampler, folded=self._folded)
        if assembly.gateset is None:
            assembly = Assembly(assembly.preparation, assembly.qubits, "cz")
        self._assembly, self.n_qubits = assembly, len(assembly.qubits)
        self._state = Cycles.from_circuit(assembly.preparation, assembly.qubits)
        self._couplings = self._typical_czs()
        self._listed = [setup.qubits.index(q) for q in setup.listed_qubits or setup.qubits]
        self.job_options = setup.job_options
        self._use(self._users_layout() if setup.qubits_are_given else self._best_layout())

    @property
    def device(self) -> dict[str, Any] | None:
        if self._processor.n_qubits is None:
            return None
        return {"name": self._processor.name, "qubits": list(self.layout)}

    def resume_on(self, device: Mapping[str, Any]) -> None:
        """Error rates change daily, and with them the best layout. The run keeps its own."""
        if len(set(device["qubits"])) != self.n_qubits:
            raise InputError("It lists the wrong number of qubits.")
        self._use(device["qubits"])

    def notes(self) -> list[str]:
        if self._processor.edges is None:
            return super().notes()
        qubits = ", ".join(str(self.layout[place]) for place in self._listed)
        return [
            f"All circuits ran on the qubits {qubits} of {self._processor.name}.",
            *super().notes(),
        ]

    def circuits(self, batch: Batch) -> list[Any]:
        settings = batch.settings
        scales = settings.scale.tolist() if isinstance(settings, Folds) else [1] * len(settings)
        if max(scales) > 1 and (remedy := samplers.recompiles(self._sampler)):
            raise InputError(
                f"{self._processor.name} compiles circuits again, which cancels the repeated gates "
                f"that extrapolation needs. Nothing was sent. {remedy}; or choose the mitigation "
                "pure-state, which repeats no gates."
            )
        return [
            self._translator.circuit(sections, folded=self._folded, scale=scale)
            for sections, scale in zip(self._sections(batch), scales, strict=True)
        ]

    def _sections(self, batch: Batch) -> Iterator[list[Cycles]]:
        assembly = self._assembly
        if isinstance(assembly, FoldedAssembly):
            yield from ([cycles] for cycles in assembly.cycles(batch))
            return
        for sections in assembly.sections(batch):
            yield [
                self._state
                if section is assembly.preparation
                else Cycles.from_circuit(section, assembly.qubits)
                for section in sections
            ]

    def _typical_czs(self) -> Couplings:
        """The state's CZs, and about as many on a pair as the rotation has qubits."""
        counts = Counter((min(pair), max(pair)) for pair in self._state.pairs.tolist())
        scale, rotated = (SCALES[1], self.n_qubits // 2) if self._folded else (1, self.n_qubits)
        return {
            (j, k): scale * (counts[j, k] + rotated * (k == j + 1))
            for j, k in self._assembly.couplings()
        }

    def _users_layout(self) -> list[int]:
        qubits = self._assembly.qubits
        if not all(isinstance(qubit, cirq.LineQubit) for qubit in qubits):
            raise InputError(
                f"On {self._processor.name}, qubits must be the numbers of its physical qubits."
            )
        return [qubit.x for qubit in qubits]  # type: ignore[attr-defined]

    def _best_layout(self) -> Sequence[int]:
        layout = best_layout(self._processor, self.n_qubits, self._couplings)
        if layout is None:
            degrees = Counter(place for pair in self._couplings for place in pair)
            is_line = len(self._couplings) < self.n_qubits and max(degrees.values(), default=0) < 3
            raise InputError(
                f"No {'line' if is_line else 'ladder'} of {self.n_qubits} working qubits was "
                f"found on {self._processor.name}. "
                + (
                    "Choose fewer orbitals with --active, or another back end."
                    if is_line
                    else "Choose the layout 'line', or put your circuit on LineQubits."
                )
            )
        return layout

    def _use(self, layout: Sequence[int]) -> None:
        from fermion_shadow_chem.backends.qiskit.providers import provider_for
        from fermion_shadow_chem.backends.qiskit.translation import Translator

        check_layout(self._processor, layout, self._couplings)
        self.layout = tuple(layout)
        self._translator = Translator(self._processor, layout)
        self.provider = provider_for(self._sampler, layout)


def has_ladder(sampler: Any, n: int, qubits: Sequence[cirq.Qid] | None) -> bool:
    """Whether these qubits, or else any n of the sampler's, are to be taken as two coupled rows.

    Qubits that are no line count as a ladder if the processor has any, because a circuit may leave
    some rungs unused.
    """
    processor, m = samplers.processor_of(sampler), (len(qubits) if qubits else n) // 2
    pairs = [(j, j + 1) for j in range(2 * m - 1) if j != m - 1] + [(j, j + m) for j in range(m)]
    numbers = [getattr(qubit, "x", -1) for qubit in qubits or ()]
    if numbers and all(processor.coupling(a, b) for a, b in pairwise(numbers)):
        return all(processor.coupling(numbers[j], numbers[k]) for j, k in pairs)
    return best_layout(processor, 2 * m, dict.fromkeys(pairs, 1.0)) is not None
