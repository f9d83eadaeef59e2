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

from fermion_shadow_chem.protocols.streams import Chunk

#: A circuit of a run: its stream, and its number there.
CircuitKey = tuple[str, int]


def keys_of(chunk: Chunk) -> list[CircuitKey]:
    return [(chunk.stream, chunk.start + row) for row in range(chunk.size)]


class Journal:
    """The jobs of one run.

    Args:
        lines: The journal so far. A line that a kill has cut short is skipped.
        append: Puts a line on the disk. Without it nothing outlives this object.
        path: The run file, if there is one.
        job_ids, seconds: Those of lines that are gone, as the file's header keeps them.

    Attributes:
        queued: The circuits of each job that was sent, and has neither returned nor failed.
        job_ids: Every job that returned results, in that order.
        failures: The service's reason for each job that has failed.
        seconds: The device time of all jobs that were sent, as far as it is known.
        has_entries: Whether there is any line.
    """

    def __init__(
        self,
        lines: Iterable[bytes] = (),
        append: Callable[[bytes], None] | None = None,
        *,
        path: str | None = None,
        job_ids: Iterable[str] = (),
        seconds: float = 0.0,
    ) -> None:
        self.queued: dict[str, list[CircuitKey]] = {}
        self.failures: dict[str, str] = {}
        self.seconds, self.has_entries = seconds, False
        self._append, self.path = append, path
        self._job_ids = dict.fromkeys(job_ids)
        self._estimates: dict[str, float] = {}
        self._outcomes: dict[CircuitKey, tuple[bytes, int | None]] = {}
        for entry in _entries(lines):
            self._apply(entry)

    @property
    def is_saved(self) -> bool:
        return self._append is not None

    @property
    def job_ids(self) -> list[str]:
        return list(self._job_ids)

    def sent(self, job_id: str | None, circuits: Sequence[CircuitKey], seconds: float = 0) -> None:
        """Count the job's estimated ``seconds`` as spent. Only a job with an id can be queued."""
        spent = {"seconds": seconds, "spent": self.seconds + seconds} if seconds else {}
        if job_id is not None:
            self._add({"event": "sent", "job": job_id, "circuits": circuits, **spent})
        elif spent:
            self._add({"event": "spent", "job": None, **spent})

    def failed(self, job_id: str, reason: str = "", billed: float | None = None) -> None:
        self._add({"event": "failed", "job": job_id, "reason": reason}, billed)

    def returned(
        self,
        job_id: str | None,
        circuits: Sequence[CircuitKey],
        bits: Sequence[np.ndarray],
        billed: float | None = None,
    ) -> None:
        """Keep the (shots, n) bits of each circuit. The seconds ``billed`` replace the estimate."""
        packed = [base64.b64encode(np.packbits(shots).tobytes()).decode() for shots in bits]
        entry = {"event": "returned", "job": job_id, "circuits": circuits, "bits": packed}
        self._add(entry | {"shots": [len(shots) for shots in bits]}, billed)

    def __contains__(self, circuit: CircuitKey) -> bool:
        return circuit in self._outcomes

    def shots(self, circuit: CircuitKey, repetitions: int) -> int:
        """How many a circuit has returned. Older journals held only the ``repetitions`` asked."""
        return (self._outcomes[circuit][1] or repetitions) if circuit in self else 0

    def bits(self, circuit: CircuitKey, repetitions: int, n_qubits: int) -> np.ndarray:
        """A circuit's (shots, n) bits; no shots if it has not returned."""
        count = self.shots(circuit, repetitions)
        packed = np.frombuffer(self._outcomes[circuit][0] if count else b"", np.uint8)
        return np.unpackbits(packed)[: count * n_qubits].reshape(count, n_qubits)

    def take(self, circuit: CircuitKey, repetitions: int, n_qubits: int) -> np.ndarray:
        """A circuit's ``bits``, which then leave the memory."""
        bits = self.bits(circuit, repetitions, n_qubits)
        self._outcomes.pop(circuit, None)
        return bits

    def _add(self, entry: dict[str, Any], billed: float | None = None) -> None:
        if billed and entry["job"] in self.queued:
            entry["spent"] = self.seconds - self._estimates[entry["job"]] + billed
        if self._append is not None:
            text = json.dumps(entry, separators=(",", ":")).encode("ascii")
            # The first line break ends whatever a kill has left before this line.
            self._append(b"\n%08x %s\n" % (zlib.crc32(text), text))
        self._apply(entry)

    def _apply(self, entry: dict[str, Any]) -> None:
        circuits = [(str(stream), int(number)) for stream, number in entry.get("circuits", ())]
        job_id, self.has_entries = entry["job"], True
        self.queued.pop(job_id, None)
        # A running total, so that it does not matter whether the header has counted this line.
        self.seconds = float(entry.get("spent", self.seconds))
        if entry["event"] == "sent":
            self.queued[job_id], self._estimates[job_id] = circuits, float(entry.get("seconds", 0))
        elif entry["event"] == "failed":
            self.failures[job_id] = str(entry.get("reason", ""))
        elif entry["event"] == "returned":
            shots = entry.get("shots", [None] * len(circuits))
            outcomes = zip(map(base64.b64decode, entry["bits"]), shots, strict=True)
            self._outcomes.update(zip(circuits, outcomes, strict=True))
            if job_id is not None:
                self._job_ids[job_id] = None


def _entries(lines: Iterable[bytes]) -> Iterator[dict[str, Any]]:
    for line in lines:
        checksum, _, text = line.strip().partition(b" ")
        if text and checksum == b"%08x" % zlib.crc32(text):
            yield json.loads(text)
