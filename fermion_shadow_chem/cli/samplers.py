"""``--sampler``: a simulated processor by its name, or a real one with its service before it.

Each service's client finds the credentials where it always does. None passes through here.
"""

import importlib
import os
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

import click

from fermion_shadow_chem.errors import InputError


def _ibm(name: str) -> Any:
    from qiskit_ibm_runtime import QiskitRuntimeService

    return QiskitRuntimeService().backend(name)


def _ionq(name: str) -> Any:
    import cirq_ionq

    return cirq_ionq.Service().sampler(name)


def _google(name: str) -> Any:
    import cirq_google

    project, _, processor = name.rpartition("/")
    return cirq_google.get_engine(project or None).get_sampler(processor)


def _python(name: str) -> Any:
    """MODULE:FUNCTION, from the working folder or an installed package."""
    module, _, function = name.partition(":")
    sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module), function)()
    finally:
        sys.path.remove(os.getcwd())


_SERVICES: dict[str, Callable[[str], Any]] = {
    "ibm": _ibm,
    "ionq": _ionq,
    "google": _google,
    "python": _python,
}


def _sampler(_context: Any, _parameter: Any, text: str | None) -> Any:
    if text is None or ":" not in text:
        return text
    service, _, name = text.partition(":")
    if service not in _SERVICES or not name:
        raise click.BadParameter(
            "expected fake_NAME, ibm:BACKEND, ionq:BACKEND, google:PROJECT/PROCESSOR or "
            f"python:MODULE:FUNCTION; got {text!r}."
        )
    try:
        with redirect_stdout(sys.stderr):
            sampler = _SERVICES[service](name)
    except Exception as error:
        raise InputError(
            f"--sampler {text} cannot be had: {type(error).__name__}: {error!s:.300}. Check the "
            "name, that the SDK is installed, and that it has your account."
        ) from error
    if sampler is None:
        raise InputError(f"--sampler {text} gave None. The function must return the sampler.")
    return sampler


sampler_option = click.option(
    "--sampler",
    metavar="NAME",
    callback=_sampler,
    help="A simulated IBM processor, such as fake_manila; or ibm:BACKEND, ionq:BACKEND, "
    "google:PROJECT/PROCESSOR, or python:MODULE:FUNCTION for a function that returns a sampler.",
)
