"""What loading a molecule had to tell its user, kept so that every later result can repeat it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field


@dataclass(frozen=True)
class Remarks:
    """Messages, by when they matter.

    Attributes:
        raised: Warnings that were raised at once. Reading a run file raises them again.
        for_results: Orbitals or spins are not as the user gave them. Every result warns of that.
        for_states: They are not as the source has them, which matters to a user's own state.
    """

    raised: list[str] = field(default_factory=list)
    for_results: list[str] = field(default_factory=list)
    for_states: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return any(asdict(self).values())

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Remarks":
        return cls(**{key: [*map(str, value)] for key, value in dict(json.loads(text)).items()})


_current: ContextVar[Remarks | None] = ContextVar("remarks", default=None)


@contextmanager
def collecting() -> Iterator[Remarks]:
    """The remarks that are added to `current` inside."""
    token = _current.set(remarks := Remarks())
    try:
        yield remarks
    finally:
        _current.reset(token)


def current() -> Remarks:
    """Those of the molecule that is being loaded. At other times, they are not kept."""
    remarks = _current.get()
    return Remarks() if remarks is None else remarks
