"""The further chemistry that a command or a scan asks of each result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.correlation.pdft import on_top_functional
from fermion_shadow_chem.correlation.wavefunction import afqmc, excited, nevpt2, tccsd
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.protocols.mitigations.pure_state import PureState
from fermion_shadow_chem.results.analyses.whole_basis import WholeBasis
from fermion_shadow_chem.results.further import (
    excitation_count,
    require_spin_free,
)
from fermion_shadow_chem.support.options import whole


def with_wavefunction(given: dict[str, Any], flag: str) -> dict[str, Any]:
    """The ``given`` keywords of a run, with the mitigation that ``flag`` implies."""
    if given.get("mitigation") not in (None, PureState.name):
        raise InputError(
            f"{flag} needs a fitted wavefunction, so it implies --mitigation {PureState.name}; got "
            f"{given['mitigation']}."
        )
    return given | {"mitigation": PureState.name}


@dataclass(frozen=True)
class Requests:
    """Each attribute is named like its flag."""

    mcpdft: str | None = None
    nevpt2: bool = False
    ionization: bool = False
    excitations: int | None = None
    with_core: bool = False
    tccsd: bool = False
    afqmc: bool = False
    afqmc_target: float | None = None
    frozen: int | None = None
    mitigation: str | None = None

    def __post_init__(self) -> None:
        if self.excitations is not None:
            excitation_count(self.excitations)
        if self.with_core and not self.ionization:
            raise InputError("--with-core applies to --ionization. Give that too.")
        if self.frozen is not None:
            whole(self.frozen, "frozen", 0, 10**6)
            if not (self.tccsd or self.afqmc):
                raise InputError("--frozen applies to --tccsd and --afqmc. Give one of them.")
        if self.afqmc_target is not None and not self.afqmc:
            raise InputError("--afqmc-target applies to --afqmc. Give that too.")
        if self.afqmc:
            afqmc.WalkOptions(self._target)
            afqmc.require_ipie()
        if self.mcpdft is not None:
            from pyscf import gto

            on_top_functional(self.mcpdft, gto.M(verbose=0))

    def run_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """The ``given`` keywords of a run, with those that these requests need."""
        if self.tccsd or self.afqmc:
            given = with_wavefunction(given, "--afqmc" if self.afqmc else "--tccsd")
        if not (self.nevpt2 or self.excitations) or given.get("mitigation") == PureState.name:
            return given
        if given.get("rdm_order") == 2:
            raise InputError("--nevpt2 and --excitations need --rdm-order 4, which they imply.")
        return given | {"rdm_order": given.get("rdm_order") or 4}

    def check(self, molecule: Molecule) -> None:
        """Refuse, before any shot is spent, what no shots on this molecule could give."""
        for flag, wanted, needs_geometry in (
            ("--mcpdft", self.mcpdft, True),
            ("--nevpt2", self.nevpt2, True),
            ("--ionization", self.ionization, self.with_core and molecule.n_core),
            ("--excitations", self.excitations, False),
            ("--tccsd", self.tccsd, True),
            ("--afqmc", self.afqmc, True),
        ):
            if wanted:
                require_spin_free(molecule, flag)
                if needs_geometry:
                    molecule.pyscf_mean_field(flag, x2c=True)
        if self.tccsd:
            tccsd.check(molecule, self._frozen)
        if self.afqmc:
            afqmc.check(molecule, self._frozen, afqmc.WalkOptions(self._target))
        if self.mitigation == PureState.name and self.nevpt2:
            nevpt2.check(molecule)
        if self.mitigation == PureState.name and self.excitations:
            excited.check(molecule, "--excitations")

    @property
    def _frozen(self) -> int:
        return int(self.frozen or 0)

    @property
    def _target(self) -> float:
        return afqmc.WalkOptions.target if self.afqmc_target is None else self.afqmc_target

    def jobs(
        self, result: WholeBasis, progress: bool = False
    ) -> list[tuple[str, str, Callable[[], Any]]]:
        """For each request: its flag, the name of its method, and a call of that method."""
        jobs: list[tuple[Any, str, str, Callable[[], Any]]] = [
            (self.mcpdft, "--mcpdft", "mcpdft", lambda: result.mcpdft(self.mcpdft or "")),
            (self.nevpt2, "--nevpt2", "nevpt2", result.nevpt2),
            (
                self.ionization,
                "--ionization",
                "ionization_energies",
                lambda: result.ionization_energies(with_core=self.with_core),
            ),
            (
                self.excitations,
                "--excitations",
                "excitation_energies",
                lambda: result.excitation_energies(self.excitations or 0),
            ),
            (self.tccsd, "--tccsd", "tccsd", lambda: result.tccsd(frozen=self._frozen)),
            (
                self.afqmc,
                "--afqmc",
                "afqmc",
                lambda: result.afqmc(target=self._target, frozen=self._frozen, progress=progress),
            ),
        ]
        return [(flag, name, job) for wanted, flag, name, job in jobs if wanted]
