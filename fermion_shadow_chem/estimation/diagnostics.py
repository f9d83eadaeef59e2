"""What an estimate has to tell its user."""

from dataclasses import dataclass, field


@dataclass
class Diagnostics:
    """Warnings, and whether the error bar can be trusted.

    Attributes:
        warnings: Messages, each once.
        enough_shots: False if the shots are too few for a trustworthy error bar.
        biased: True if the shots show a bias that the error bar leaves out. More will not help.
    """

    warnings: list[str] = field(default_factory=list)
    enough_shots: bool = True
    biased: bool = False

    @property
    def reliable(self) -> bool:
        return self.enough_shots and not self.biased

    def warn(self, message: str, *, enough_shots: bool = True, biased: bool = False) -> None:
        self.enough_shots &= enough_shots
        self.biased |= biased
        if message not in self.warnings:
            self.warnings.append(message)

    def include(self, other: "Diagnostics") -> None:
        for message in other.warnings:
            self.warn(message, enough_shots=other.enough_shots, biased=other.biased)
