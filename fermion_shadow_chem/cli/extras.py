"""What ``energy`` and ``analyze`` work out from a result on request."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import click

from fermion_shadow_chem.cli.paths import OUTPUT, check_outputs
from fermion_shadow_chem.errors import InputError, ShadowChemError

_OPTIONS = (
    click.option(
        "--properties", is_flag=True, help="Also give N, Sz, S², dipole and natural occupations."
    ),
    click.option("--gradient", is_flag=True, help="Also give the nuclear gradient."),
    click.option(
        "--physical", is_flag=True, help="Also give the nearest physical RDMs' (biased) energy."
    ),
    click.option(
        "--save-rdms", type=OUTPUT, metavar="FILE.npz", help="Save the RDMs with their error bars."
    ),
    click.option(
        "--rdm-convention",
        type=click.Choice(["openfermion", "pyscf", "pyscf-spin"]),
        help="For --save-rdms.  [default: openfermion]",
    ),
    click.option("--with-core", is_flag=True, help="For --save-rdms: include the core orbitals."),
    click.option("--molden", type=OUTPUT, metavar="FILE", help="Save the natural orbitals."),
)


def extra_options(command: Any) -> Any:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class Extras:
    properties: bool
    gradient: bool
    physical: bool
    save_rdms: Path | None
    rdm_convention: str | None
    with_core: bool
    molden: Path | None

    def work_out(self, result: Any) -> tuple[dict[str, Any], list[str]]:
        """Further keys for the JSON object, and further blocks for the table.

        An extra that is refused leaves its key null. The command fails only once it has printed
        the energy and everything else.
        """
        data: dict[str, Any] = {}
        text: list[str] = []
        refusals: list[str] = []
        jobs: list[tuple[str, str, Any, Callable[[], tuple[Any, str]]]] = [
            ("--properties", "properties", self.properties, lambda: _table(result.properties())),
            ("--gradient", "gradient", self.gradient, lambda: _table(result.gradient)),
            ("--physical", "physical_energy", self.physical, lambda: _physical(result)),
            ("--save-rdms", "rdm_file", self.save_rdms, lambda: self._save_rdms(result)),
            ("--molden", "molden_file", self.molden, lambda: self._save_molden(result)),
        ]
        for flag, key, wanted, job in jobs:
            if not wanted:
                continue
            try:
                data[key], block = job()
                text.append(block)
            except (ShadowChemError, MemoryError) as error:
                data[key] = None
                refusals.append(f"{flag}: {str(error) or 'Out of memory. Use fewer orbitals.'}")
        if refusals:

            def refuse() -> None:
                raise InputError(" ".join(refusals))

            click.get_current_context().call_on_close(refuse)
        return data, text

    def _save_rdms(self, result: Any) -> tuple[str, str]:
        convention = self.rdm_convention or "openfermion"
        result.save_rdms(self.save_rdms, convention, with_core=self.with_core)
        return str(self.save_rdms), f"RDMs in the {convention} convention: {self.save_rdms}"

    def _save_molden(self, result: Any) -> tuple[str, str]:
        result.write_molden(self.molden)
        return str(self.molden), f"Natural orbitals: {self.molden}"


def _table(report: Any) -> tuple[dict[str, Any], str]:
    return report.to_dict(), str(report)


def _physical(result: Any) -> tuple[dict[str, Any], str]:
    energy = result.physical_rdm().biased_energy
    text = f"Nearest physical RDMs: {energy:.8f} Ha (biased, so without an error bar)"
    return {"value": energy, "biased": True}, text


def take_extras(options: dict[str, Any]) -> Extras:
    """Remove the options of ``extra_options`` from ``options``, and check them."""
    extras = Extras(**{field.name: options.pop(field.name) for field in fields(Extras)})
    if (extras.rdm_convention or extras.with_core) and not extras.save_rdms:
        raise InputError("--rdm-convention and --with-core apply to --save-rdms. Give that too.")
    if options.get("rdm_share") == 0 and (extras.save_rdms or extras.physical):
        raise InputError("--save-rdms and --physical need whole RDMs. Set --rdm-share above 0.")
    check_outputs("save_rdms", "molden")
    return extras
