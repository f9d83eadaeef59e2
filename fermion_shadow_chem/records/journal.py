"""What a sampler was sent and has returned, kept until the chunks that it belongs to are whole.

The journal is lines of text that follow the HDF5 data of an unfinished run file, where HDF5 ignores
them. A line is a CRC-32 and a JSON object. Appending one cannot harm what the file already holds.
"""

import base64
import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

#: A circuit of a run: its stream, and its number there.
CircuitKey = tuple[str, int]


class Journal:
    """The jobs of one run.

    Args:
        lines: The journal so far. A line that a kill has cut short is skipped.
        append: Puts a line on the disk. Without it nothing outlives this object.

    Attributes:
        queued: The circuits of each job that was sent, and has neither returned nor failed.
        job_ids: Every job that returned results, in that order.
        has_entries: Whether there is any line.
    """

    def __init__(
        self, lines: Iterable[bytes] = (), append: Callable[[bytes], None] | None = None
    ) -> None:
        self.queued: dict[str, list[CircuitKey]] = {}
        self.job_ids: list[str] = []
        self.has_entries = False
        self._append = append
        self._outcomes: dict[CircuitKey, bytes] = {}
        for entry in _entries(lines):
            self._apply(entry)

    @property
    def is_saved(self) -> bool:
        return self._append is not None

    def sent(self, job_id: str, circuits: Sequence[CircuitKey]) -> None:
        self._add({"event": "sent", "job": job_id, "circuits": circuits})

    def failed(self, job_id: str) -> None:
        self._add({"event": "failed", "job": job_id})

    def returned(
        self, job_id: str | None, circuits: Sequence[CircuitKey], bits: Iterable[np.ndarray]
    ) -> None:
        """Keep the (repetitions, n) bits of each circuit."""
        packed = [base64.b64encode(np.packbits(shots).tobytes()).decode() for shots in bits]
        self._add({"event": "returned", "job": job_id, "circuits": circuits, "bits": packed})

    def __contains__(self, circuit: CircuitKey) -> bool:
        return circuit in self._outcomes

    def take(self, circuit: CircuitKey, repetitions: int, n_qubits: int) -> np.ndarray:
        """A returned circuit's bits, which then leave the memory."""
        packed = np.frombuffer(self._outcomes.pop(circuit), np.uint8)
        return np.unpackbits(packed)[: repetitions * n_qubits].reshape(repetitions, n_qubits)

    def _add(self, entry: dict[str, Any]) -> None:
        if self._append is not None:
            text = json.dumps(entry, separators=(",", ":")).encode("ascii")
            # The first line break ends whatever a kill has left before this line.
            self._append(b"\n%08x %s\n" % (zlib.crc32(text), text))
        self._apply(entry)

    def _apply(self, entry: dict[str, Any]) -> None:
        circuits = [(str(stream), int(number)) for stream, number in entry.get("circuits", ())]
        job_id, self.has_entries = entry["job"], True
        self.queued.pop(job_id, None)
        if entry["event"] == "sent":
            self.queued[job_id] = circuits
        elif entry["event"] == "returned":
            self._outcomes.update(zip(circuits, map(base64.b64decode, entry["bits"]), strict=True))
            if job_id is not None:
                self.job_ids.append(job_id)


def _entries(lines: Iterable[bytes]) -> Iterator[dict[str, Any]]:
    for line in lines:
        checksum, _, text = line.strip().partition(b" ")
        if text and checksum == b"%08x" % zlib.crc32(text):
            yield json.loads(text)
