"""Checks on the files that a command is asked to write, made before it starts to compute."""

import os
from pathlib import Path

import click

from fermion_shadow_chem.errors import InputError

OUTPUT = click.Path(path_type=Path)


def check_outputs(*names: str) -> None:
    """Refuse an output that cannot be written, or that is a file which another argument names.

    ``names`` are the running command's parameters that hold output paths.
    """
    context = click.get_current_context()
    given = {
        parameter: context.params.get(parameter.name or "") for parameter in context.command.params
    }
    for parameter, path in given.items():
        if parameter.name not in names or path is None:
            continue
        assert isinstance(path, Path)
        if obstacle := _obstacle(path):
            raise InputError(f"{parameter.opts[0]}: {obstacle}. Choose another path.")
        for other, value in given.items():
            for item in value if isinstance(value, tuple) else (value,):
                if other is not parameter and _same_file(path, item):
                    role = other.opts[0] if isinstance(other, click.Option) else "the input"
                    raise InputError(
                        f"{parameter.opts[0]} would overwrite {path}, which is also {role}. "
                        "Choose another path."
                    )


def check_folder(flag: str, folder: Path) -> None:
    """Refuse a folder for outputs that can be neither made nor written to."""
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise InputError(f"{flag}: {folder} is a file. Choose a folder.")
    if obstacle := _obstacle(folder / "output" if os.path.isdir(folder) else folder):
        raise InputError(f"{flag}: {obstacle}. Choose another path.")


def _obstacle(path: Path) -> str | None:
    if os.path.isdir(path):
        return f"{path} is a folder"
    if os.path.exists(path):
        return None if os.access(path, os.W_OK) else f"{path} is read-only"
    if not os.path.isdir(folder := os.path.dirname(os.path.realpath(path))):
        return f"there is no folder {folder}"
    return None if os.access(folder, os.W_OK | os.X_OK) else f"the folder {folder} is read-only"


def _same_file(path: Path, other: object) -> bool:
    if not isinstance(other, str | os.PathLike) or "\0" in (name := os.path.expanduser(other)):
        return False
    if os.path.exists(path) and os.path.exists(name):
        return os.path.samefile(path, name)
    return os.path.realpath(path) == os.path.realpath(name)
