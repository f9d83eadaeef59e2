"""Printing results, and what surrounds every command that computes one."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import click

from fermion_shadow_chem.errors import EarlyWarning, InputError, ShadowWarning

_CONNECT_SECONDS = 15


@contextmanager
def computing() -> Iterator[list[str]]:
    """Keep libraries off stdout. After the block, the list holds this package's warnings."""
    messages: list[str] = []

    def keep(message: Any, category: type[Warning], *_: Any) -> None:
        if issubclass(category, ShadowWarning) and str(message) not in messages:
            messages.append(str(message))
            if issubclass(category, EarlyWarning):
                click.echo(f"Before the first shot: {message}", err=True)

    with warnings.catch_warnings(), redirect_stdout(sys.stderr):
        warnings.simplefilter("always", ShadowWarning)
        warnings.showwarning = keep  # type: ignore[assignment]
        yield messages


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at ``address``, or None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the package's 'dask' extra.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None
    with client:
        yield client


def show(
    result: Any,
    messages: list[str],
    as_json: bool,
    extra: dict[str, Any] | None = None,
    extra_text: list[str] | None = None,
) -> None:
    """Print a result that has ``to_dict`` and ``warnings``, with any further warnings."""
    further = [message for message in messages if message not in result.warnings]
    if as_json:
        data = result.to_dict() | (extra or {}) | {"warnings": [*result.warnings, *further]}
        click.echo(json.dumps(data, indent=2, allow_nan=False))
        further = data["warnings"]
    else:
        text = "\n\n".join([str(result), *(extra_text or [])])
        click.echo(text)
        # A table wraps the warnings that it shows.
        shown = "".join(text.split())
        further = [message for message in further if "".join(message.split()) not in shown]
    for message in further:
        click.echo(f"Warning: {message}", err=True)
