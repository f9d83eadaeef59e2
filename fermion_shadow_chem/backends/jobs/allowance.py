"""The device time that a user allows, shared by all the runs of one call."""

import math
import os
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.records.journal import Journal


class OverCapError(TooLargeError):
    """A run does not fit into ``max_device_seconds``."""


@dataclass(frozen=True, eq=False)
class Allowance:
    """``max_device_seconds``, and the journals whose jobs count against it.

    Attributes:
        cap: The user's seconds.
        reserved: The part that is kept for later runs.
        journals: By run file, so that a file counts once however often it is opened.
    """

    cap: float
    reserved: float = 0.0
    journals: dict[Hashable, Journal] = field(default_factory=dict)

    @property
    def spent(self) -> float:
        return math.fsum(journal.seconds for journal in self.journals.values())

    @property
    def left(self) -> float:
        return max(self.cap - self.reserved - self.spent, 0.0)

    def covers(self, seconds: float) -> bool:
        """Up to the rounding of a sum in another order."""
        return seconds <= self.left + 1e-9 * self.cap

    def count(self, journal: Journal) -> None:
        self.journals[os.path.realpath(journal.path) if journal.path else id(journal)] = journal

    def keeping(self, seconds: float) -> "Allowance":
        """The same allowance, for a run that must leave ``seconds`` more to later ones."""
        return replace(self, reserved=self.reserved + seconds)

    def refusal(self, what: str, seconds: float) -> OverCapError:
        left = f", of which {self.left:,.1f} s are left for it" * (self.left < self.cap)
        return OverCapError(
            f"{what} needs {seconds:,.1f} s of device time, and max_device_seconds is "
            f"{self.cap:g}{left}. It was not sent. Raise the cap or take fewer shots; plan says "
            "what error bar the time buys."
        )
