"""The geometries of a scan, from a template and its values, a file of frames, or a list."""

import decimal
import math
import numbers
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from fermion_shadow_chem.chemistry import Geometry, Molecule, read_frames
from fermion_shadow_chem.chemistry.readers.geometries import MAX_CHARACTERS
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.support.text import read_text

MAX_POINTS = 10_000
_MAX_TEMPLATE_CHARACTERS = 100_000
_PLACEHOLDER = re.compile(r"(?<![\w.}+*/-])([-+]?)\{([A-Za-z_]\w*)\}(?![\w.{+*/-])")
# Psi4 opens a block at the end of a line, and closes it at the start of one.
_PSI4_BRACES = re.compile(r"\{[ \t]*$|^[ \t]*\}", re.MULTILINE)
_EXAMPLE = "'H 0 0 0; H 0 0 {r}'"


@dataclass(frozen=True)
class ScanInput:
    """One point's input. ``source`` is anything that ``load_molecule`` takes."""

    label: str
    coordinate: float
    source: Any


def scan_inputs(source: Any, values: Any) -> tuple[str, str | None, list[ScanInput]]:
    """The scan's name (empty if it has none), the name of its placeholder, and its inputs."""
    coordinates = None if values is None else parse_values(values)
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, Iterable) or hasattr(source, "n_body_tensors"):
            raise InputError(
                f"A scan takes a template such as {_EXAMPLE}, a file, or a list of geometries or "
                f"molecules; got a {type(source).__name__}."
            )
        return "", None, _listed(_limited(source), coordinates)
    path = os.path.expanduser(source)
    if isinstance(source, str) and not os.path.exists(path):
        if "{" not in source:
            raise InputError(
                f"{source[:200]!r} is neither a file nor a template with a placeholder, such as "
                f"{_EXAMPLE}."
            )
        return "", *_filled(source, coordinates)
    name = Path(path).stem
    try:
        frames = read_frames(path)
    except InputError:
        # Braces may also stand in the comments of frames, so a template is the second guess.
        if "{" not in (text := read_text(path, MAX_CHARACTERS)):
            raise
        if coordinates is None and not _PLACEHOLDER.search(text):
            raise
        return name, *_filled(text, coordinates)
    return name, None, _listed(_limited(frames), coordinates)


def parse_values(values: Any) -> list[float]:
    """Numbers, or text with numbers and ranges START:STOP:STEP between commas."""
    if isinstance(values, str):
        parts = re.split(r"\s*,\s*|(?<![:\s])\s+(?![:\s])", values.strip())
        values = (value for part in parts for value in _range(part))
    if not isinstance(values, Iterable) or getattr(values, "ndim", 1) != 1:
        raise InputError(
            f"values must be a list of numbers or text like '1:2:0.1', got {values!r}."
        )
    listed = _limited(values)
    for value in listed:
        is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_real and abs(value) < math.inf):
            raise InputError(f"Each of a scan's values must be a finite number, got {value!r}.")
    return [float(value) for value in listed]


def _range(text: str) -> Iterable[float]:
    # In decimal, 0.1:0.3:0.1 reaches its end and holds 0.3 itself.
    try:
        parts = [decimal.Decimal(part) for part in text.split(":")]
        if len(parts) not in (1, 3) or not all(math.isfinite(part) for part in parts):
            raise ValueError
        if len(parts) == 1:
            return [float(parts[0])]
        start, stop, step = parts
        steps = (stop - start) / step if step else 0
    except (decimal.DecimalException, ValueError):
        raise InputError(
            f"Cannot read the values {text[:60]!r}. Give START:STOP:STEP such as 0.5:2.5:0.1, or "
            "a list such as 0.5,0.74,1."
        ) from None
    if steps < 1:
        raise InputError(
            f"In {text!r}, steps of {step} do not lead from {start} to {stop}. A range is "
            "START:STOP:STEP, and its last number is the step, not a count."
        )
    return (float(start + i * step) for i in range(int(min(steps, MAX_POINTS)) + 1))


def _limited(items: Iterable[Any]) -> list[Any]:
    listed = list(islice(items, MAX_POINTS + 1))
    if len(listed) > MAX_POINTS:
        raise TooLargeError(f"A scan is limited to {MAX_POINTS:,} points. Use fewer, or split it.")
    if not listed:
        raise InputError("The scan has no points. Give at least one value or geometry.")
    return listed


def _filled(template: str, coordinates: list[float] | None) -> tuple[str, list[ScanInput]]:
    if len(template) > _MAX_TEMPLATE_CHARACTERS:
        raise TooLargeError(
            f"A template is limited to {_MAX_TEMPLATE_CHARACTERS:,} characters. It holds one "
            "geometry; for several, give a file of frames without placeholders."
        )
    rest = _PLACEHOLDER.sub("", template)
    rest = _PSI4_BRACES.sub("", rest)
    if stray := re.search(r"\S{0,30}[{}]\S{0,30}", rest):
        raise InputError(
            f"Cannot fill in {stray[0]!r}: a placeholder is {{name}} or -{{name}} in place of a "
            "whole number, and nothing is calculated. For angles and linked distances, use a "
            "Z-matrix such as 'O; H 1 {r}; H 1 {r} 2 104.5'."
        )
    names = sorted({name for _, name in _PLACEHOLDER.findall(template)})
    if len(names) != 1:
        raise InputError(
            f"A scan has one variable, but the template has {', '.join(names)}. Give all but one "
            "a number, or list the geometries as frames of a file."
        )
    if coordinates is None:
        raise InputError(f"The template needs values for {names[0]}, as in --values 0.5:2.5:0.1.")

    def fill(value: float) -> str:
        return _PLACEHOLDER.sub(lambda found: repr(-value if found[1] == "-" else value), template)

    return names[0], [ScanInput(f"{names[0]} = {x:.10g}", x, fill(x)) for x in coordinates]


def _listed(sources: list[Any], coordinates: list[float] | None) -> list[ScanInput]:
    if coordinates is not None and len(coordinates) != len(sources):
        raise InputError(
            f"There are {len(coordinates)} values for {len(sources)} geometries. Give one value "
            "for each geometry, or none; or put a placeholder such as {r} in place of a number."
        )
    coordinates = coordinates or [float(i + 1) for i in range(len(sources))]
    return [ScanInput(_label(s), x, s) for s, x in zip(sources, coordinates, strict=True)]


def _label(source: Any) -> str:
    if isinstance(source, Geometry):
        return source.label
    if isinstance(source, Molecule):
        return source.name
    return str(source) if isinstance(source, str | os.PathLike) else ""
