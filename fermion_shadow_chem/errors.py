"""The errors and the warning that this package raises."""

import sys
import warnings
from typing import Any


class ShadowChemError(Exception):
    """Base of every refusal. The command line prints its message and exits with status 2."""


class InputError(ShadowChemError, ValueError):
    """An argument or a file cannot be used as given."""


class TooLargeError(InputError):
    """The problem is past a stated size limit, or would not fit in memory."""


class ConvergenceError(ShadowChemError):
    """A classical solver (SCF, FCI, CCSD) did not converge."""


class NoiseNotInvertibleError(ShadowChemError):
    """A fidelity that the estimate must divide by cannot be told from zero.

    Attributes:
        unmitigated: After a zne run, the ``EnergyResult`` of its shots with the noise left in.
    """

    unmitigated: Any = None


class RunFileError(ShadowChemError):
    """A run file cannot be read, written or resumed."""


class SamplerError(ShadowChemError):
    """A ``cirq.Sampler`` failed, or returned results that do not fit its circuits."""


class ShadowWarning(UserWarning):
    """The result stands, but something about it needs the user's attention."""


class EarlyWarning(ShadowWarning):
    """A reason to stop a run, found before its first shot. Commands show it at once."""


def warn_user(message: str, category: type[Warning] = ShadowWarning) -> None:
    """Warn at the user's line that called into this package, however deep the cause lies."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
