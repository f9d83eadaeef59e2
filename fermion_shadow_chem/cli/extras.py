"""What ``energy`` and ``analyze`` work out from a result on request."""

from dataclasses import dataclass, fields
from typing import Any

import click


def extra_options(command: Any) -> Any:
    return click.option(
        "--physical", is_flag=True, help="Also give the nearest physical RDMs' (biased) energy."
    )(command)


@dataclass(frozen=True)
class Extras:
    physical: bool

    def work_out(self, result: Any) -> tuple[dict[str, Any], list[str]]:
        """Further keys for the JSON object, and further blocks for the table."""
        data: dict[str, Any] = {}
        text: list[str] = []
        if self.physical:
            energy = result.physical_rdm().biased_energy
            data["physical_energy"] = {"value": energy, "biased": True}
            text.append(f"Nearest physical RDMs: {energy:.8f} Ha (biased, so without an error bar)")
        return data, text


def take_extras(options: dict[str, Any]) -> Extras:
    """Remove the options of ``extra_options`` from ``options``."""
    return Extras(**{field.name: options.pop(field.name) for field in fields(Extras)})
