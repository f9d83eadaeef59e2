"""What ``energy`` and ``analyze`` work out from a result on request."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fermion_shadow_chem.cli.options import COUNT
from fermion_shadow_chem.cli.paths import OUTPUT, check_folder, check_outputs
from fermion_shadow_chem.errors import InputError, ShadowChemError

if TYPE_CHECKING:
    from fermion_shadow_chem.api.requests import Requests

_CORRELATION_OPTIONS = (
    click.option(
        "--mcpdft", metavar="FUNCTIONAL", help="Also give the MC-PDFT energy, as in tPBE."
    ),
    click.option("--nevpt2", is_flag=True, help="Also give the NEVPT2 energy."),
    click.option("--tccsd", is_flag=True, help="Also give tailored CCSD. It implies pure-state."),
    click.option("--afqmc", is_flag=True, help="Also give AFQMC, by ipie. It implies pure-state."),
    click.option(
        "--afqmc-target", type=float, metavar="HA", help="AFQMC's error bar.  [default: 0.0015]"
    ),
    click.option(
        "--frozen",
        type=int,
        metavar="N",
        help="The lowest orbitals that those two leave out.  [default: 0]",
    ),
    click.option("--ionization", is_flag=True, help="Also give ionisation energies."),
    click.option("--excitations", type=int, metavar="N", help="Also give N excitation energies."),
    click.option(
        "--with-core", is_flag=True, help="For --ionization or --save-rdms: include the core."
    ),
)
_ORBITAL_OPTIONS = (
    click.option(
        "--optimize-orbitals", is_flag=True, help="First optimise the orbitals on shots (CASSCF)."
    ),
    click.option(
        "--round-shots",
        type=COUNT,
        help="Shots of the last such rounds.  [default: half of --shots]",
    ),
    click.option("--max-rounds", type=int, help="The most such rounds.  [default: 30]"),
)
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
    click.option("--molden", type=OUTPUT, metavar="FILE", help="Save the natural orbitals."),
    click.option(
        "--save-afqmc",
        type=OUTPUT,
        metavar="FOLDER",
        help="Save the input of ipie's own AFQMC runs.",
    ),
)


def _decorator(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


orbital_options = _decorator(*_ORBITAL_OPTIONS)
correlation_options = _decorator(*_CORRELATION_OPTIONS)
extra_options = _decorator(*_CORRELATION_OPTIONS, *_OPTIONS)


@dataclass(frozen=True)
class Extras:
    properties: bool
    gradient: bool
    physical: bool
    save_rdms: Path | None
    rdm_convention: str | None
    with_core: bool
    molden: Path | None
    mcpdft: str | None
    nevpt2: bool
    ionization: bool
    excitations: int | None
    tccsd: bool
    afqmc: bool
    afqmc_target: float | None
    frozen: int | None
    save_afqmc: Path | None

    @property
    def requests(self) -> "Requests":
        from fermion_shadow_chem.api.requests import Requests

        core = self.with_core and self.ionization
        frozen = self.frozen if self.tccsd or self.afqmc or not self.save_afqmc else None
        whole_basis = (self.tccsd, self.afqmc, self.afqmc_target, frozen)
        return Requests(
            self.mcpdft, self.nevpt2, self.ionization, self.excitations, core, *whole_basis
        )

    def run_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """The ``given`` keywords of a run, with those that the requests imply."""
        from fermion_shadow_chem.api.requests import with_wavefunction

        given = with_wavefunction(given, "--save-afqmc") if self.save_afqmc else given
        return self.requests.run_options(given)

    def check(self, molecule: Any, keywords: dict[str, Any]) -> None:
        """Refuse what a run with these keywords could not give."""
        from fermion_shadow_chem.correlation.wavefunction import ipie_files
        from fermion_shadow_chem.results.further import require_spin_free

        replace(self.requests, mitigation=keywords.get("mitigation")).check(molecule)
        if self.save_afqmc:
            require_spin_free(molecule, "--save-afqmc")
            molecule.pyscf_mean_field("--save-afqmc", x2c=True)
            ipie_files.check(molecule, self.frozen or 0)

    def work_out(self, result: Any) -> tuple[dict[str, Any], list[str]]:
        """Further keys for the JSON object, and further blocks for the table."""
        jobs: list[tuple[str, str, Any, Callable[[], tuple[Any, str]]]] = [
            ("--properties", "properties", self.properties, partial(tabulated, result.properties)),
            ("--gradient", "gradient", self.gradient, lambda: tabulated(lambda: result.gradient)),
            ("--physical", "physical_energy", self.physical, lambda: _physical(result)),
            ("--save-rdms", "rdm_file", self.save_rdms, lambda: self._save_rdms(result)),
            ("--molden", "molden_file", self.molden, lambda: self._save_molden(result)),
            ("--save-afqmc", "afqmc_input", self.save_afqmc, lambda: self._save_afqmc(result)),
        ]
        further = self.requests.jobs(result, not click.get_current_context().params.get("quiet"))
        return run_jobs(
            [(flag, key, partial(tabulated, job)) for flag, key, job in further]
            + [(flag, key, job) for flag, key, wanted, job in jobs if wanted]
        )

    def _save_rdms(self, result: Any) -> tuple[str, str]:
        convention = self.rdm_convention or "openfermion"
        result.save_rdms(self.save_rdms, convention, with_core=self.with_core)
        return str(self.save_rdms), f"RDMs in the {convention} convention: {self.save_rdms}"

    def _save_molden(self, result: Any) -> tuple[str, str]:
        result.write_molden(self.molden)
        return str(self.molden), f"Natural orbitals: {self.molden}"

    def _save_afqmc(self, result: Any) -> tuple[dict[str, Any], str]:
        files = result.save_afqmc(self.save_afqmc, frozen=self.frozen or 0)
        paths = {"hamiltonian": str(files.hamiltonian), "wavefunction": str(files.wavefunction)}
        text = f"For ipie, with {files.electrons} electrons: {', '.join(paths.values())}"
        return {"electrons": list(files.electrons), "timestep": files.timestep, **paths}, text


def run_jobs(
    jobs: Iterable[tuple[str, str, Callable[[], tuple[Any, str]]]],
) -> tuple[dict[str, Any], list[str]]:
    """Each job is a flag, its JSON key, and a function that gives the key's value and a text.

    A job that is refused leaves its key null. The command fails only once it has printed the
    energy and everything else.
    """
    data: dict[str, Any] = {}
    text, refusals = [], []
    for flag, key, job in jobs:
        try:
            data[key], block = job()
            text.append(block)
        except (ShadowChemError, MemoryError) as error:
            data[key] = None
            refusals.append(f"{flag}: {str(error) or 'Out of memory. Use fewer orbitals.'}")
    if refusals:

        def refuse() -> None:
            raise InputError(" ".join(dict.fromkeys(refusals)))

        click.get_current_context().call_on_close(refuse)
    return data, text


def tabulated(job: Callable[[], Any]) -> tuple[dict[str, Any], str]:
    report = job()
    return report.to_dict(), str(report)


def _physical(result: Any) -> tuple[dict[str, Any], str]:
    energy = result.physical_rdm().biased_energy
    text = f"Nearest physical RDMs: {energy:.8f} Ha (biased, so without an error bar)"
    return {"value": energy, "biased": True}, text


def take_extras(options: dict[str, Any]) -> Extras:
    """Remove the options of ``extra_options`` from ``options``, and check them."""
    extras = Extras(**{field.name: options.pop(field.name) for field in fields(Extras)})
    if extras.rdm_convention and not extras.save_rdms:
        raise InputError("--rdm-convention applies to --save-rdms. Give that too.")
    if extras.with_core and not (extras.save_rdms or extras.ionization):
        raise InputError("--with-core applies to --save-rdms and --ionization. Give one of them.")
    if options.get("rdm_share") == 0 and (extras.save_rdms or extras.physical):
        raise InputError("--save-rdms and --physical need whole RDMs. Set --rdm-share above 0.")
    check_outputs("save_rdms", "molden")
    if extras.save_afqmc:
        check_folder("--save-afqmc", extras.save_afqmc)
    return extras
