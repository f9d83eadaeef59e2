"""Options that several commands share. Each is named like its keyword in the Python API."""

import decimal
import re
from collections.abc import Callable
from typing import Any, Literal, get_args

import click

from fermion_shadow_chem import choices
from fermion_shadow_chem.cli.samplers import sampler_option

_Decorator = Callable[[Any], Any]


class _Count(click.ParamType):
    name = "N"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        try:
            number = decimal.Decimal(value)
            if number == number.to_integral_value() and abs(number) < 10**30:
                return int(number)
        except decimal.DecimalException:
            pass
        self.fail(f"{value!r} is not a whole number such as 1000 or 1e6.", param, ctx)


COUNT = _Count()


def _active(_context: Any, _parameter: Any, text: str | None) -> tuple[Any, int] | None:
    if text is None:
        return None
    pattern = r"\(?\s*(\d{1,6})\s*,(?:\s*(\d{1,6})\s*,)?\s*(\d{1,6})\s*\)?"
    if not (match := re.fullmatch(pattern, text.strip())):
        raise click.BadParameter(
            f"expected ELECTRONS,ORBITALS such as 2,5, or ALPHA,BETA,ORBITALS; got {text!r}."
        )
    *electrons, orbitals = (int(number) for number in match.groups() if number)
    return (electrons[0] if len(electrons) == 1 else tuple(electrons)), orbitals


def _qubits(_context: Any, _parameter: Any, text: str | None) -> list[Any] | None:
    if text is None:
        return None
    import cirq

    words = text.replace(",", " ").split()
    if all(re.fullmatch(r"\d{1,6}", word) for word in words):
        return [cirq.LineQubit(int(word)) for word in words]
    if all(re.fullmatch(r"\d{1,6}_\d{1,6}", word) for word in words):
        return [cirq.GridQubit(*map(int, word.split("_"))) for word in words]
    raise click.BadParameter(
        f"expected line qubits (0,1,2) or grid qubits (4_1,4_2); got {text!r}."
    )


def _prices(_context: Any, _parameter: Any, texts: tuple[str, ...]) -> dict[str, float] | None:
    try:
        prices = {unit: float(amount) for unit, amount in (text.split("=") for text in texts)}
    except ValueError:
        raise click.BadParameter(f"expected UNIT=AMOUNT, as in minute=96; got {texts}.") from None
    if len(prices) < len(texts):
        raise click.BadParameter("a unit has two prices.")
    return prices or None


def _together(*decorators: _Decorator) -> _Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def choice(name: str, values: Any, text: str) -> _Decorator:
    """``values`` is a ``Literal``."""
    return click.option(name, type=click.Choice(get_args(values)), help=text)


MOLECULE_KEYWORDS = (
    "basis",
    "charge",
    "multiplicity",
    "active",
    "active_orbitals",
    "orbital_order",
    "frozen_core",
    "unit",
    "frame",
    "ecp",
    "electrons",
    "root",
)
molecule_options = _together(
    click.option("--basis", help="Basis set.  [default: sto-3g]"),
    click.option("--charge", type=int, help="Total charge.  [default: the file's, or 0]"),
    click.option("--multiplicity", type=int, help="2S + 1.  [default: the file's, or 1]"),
    click.option("--active", metavar="ELECTRONS,ORBITALS", callback=_active, help="Active space."),
    click.option(
        "--active-orbitals",
        metavar="LIST",
        help="Active orbitals by index from 0 (1,2,5), or by atomic label for AVAS ('N 2p,O 2p').",
    ),
    choice(
        "--orbital-order",
        Literal["given", "sorted"],
        "Order of the active orbitals.  [default: sorted]",
    ),
    click.option("--frozen-core", is_flag=True, help="Freeze each atom's noble-gas core."),
    choice("--unit", Literal["angstrom", "bohr"], "Unit of the geometry.  [default: angstrom]"),
    click.option("--frame", type=int, help="Which geometry of a file with several, from 1."),
    click.option("--ecp", help="Effective core potential."),
    click.option("--electrons", type=int, help="Number of electrons, for an FCIDUMP."),
    click.option("--root", type=int, help="Excited state of the same spin; 0 is the lowest."),
)
estimator_option = choice(
    "--estimator", choices.EstimatorName, "How shots are averaged.  [default: best]"
)
design_options = _together(
    click.option(
        "--state", help="fci, hf, uccsd, compact, or a Cirq JSON or OpenQASM file.  [default: fci]"
    ),
    choice("--layout", choices.Layout, "Qubits of the compact state.  [default: ladder with zne]"),
    click.option("--max-cz", type=COUNT, help="The most CZs in the compact state's circuit."),
    click.option(
        "--tolerance",
        type=float,
        metavar="HA",
        help="How far above FCI the compact state may lie, in hartree.  [default: 0.001]",
    ),
    choice(
        "--ensemble",
        choices.EnsembleName,
        "How measurement settings are chosen.  [default: tailored where it applies]",
    ),
    choice(
        "--mitigation",
        choices.MitigationName,
        "How noise is corrected. Use pure-state on hardware.  "
        "[default: calibration; zne for compact]",
    ),
    click.option("--repetitions", type=COUNT, help="Shots of each circuit."),
    click.option(
        "--rdm-share",
        type=float,
        help="Share of tailored shots for the rest of the RDMs.  [default: 0.1]",
    ),
    choice(
        "--guess",
        Literal["cisd", "hf"],
        "What tailoring expects of the state.  [default: the lower in energy]",
    ),
    click.option(
        "--qubits", callback=_qubits, help="The line of qubits: 0,1,2,3 or 4_1,4_2,4_3,4_4."
    ),
    choice("--spin-order", choices.SpinOrder, "Order of the modes on the qubits."),
    choice("--gateset", choices.GateSet, "Compile the circuits to this gate set."),
    click.option(
        "--no-references",
        "references",
        flag_value=False,
        default=None,
        help="Skip FCI and the state's exact energy, which only the report needs.",
    ),
    click.option(
        "--seed", type=COUNT, help="Fixes settings, noise and outcomes.  [default: a new one]"
    ),
)
cost_options = _together(
    sampler_option,
    click.option(
        "--seconds-per-shot", type=float, help="With its pause.  [default: from the back end]"
    ),
    click.option(
        "--price",
        "prices",
        metavar="UNIT=AMOUNT",
        multiple=True,
        callback=_prices,
        help="Your price for a shot, a circuit or a minute, as in minute=96. Repeatable.",
    ),
)
job_options = _together(
    cost_options,
    click.option(
        "--max-device-seconds",
        type=float,
        metavar="S",
        help="The most time on the sampler, over all retries, rounds and points.",
    ),
    click.option("--batch-size", type=COUNT, help="The most circuits in one job of a sampler."),
    click.option(
        "--retries", type=int, help="Further tries after a passing failure.  [default: 5]"
    ),
)
simulation_options = _together(
    click.option(
        "--noise",
        metavar="SPEC",
        multiple=True,
        help="device:P, depolarizing:P, damping:P, x-rotation:THETA, gaussian:EPS, "
        "readout:P01[,P10] or gate:P. Repeatable; applied in order.",
    ),
    click.option(
        "--noisy-preparation", is_flag=True, help="Gate noise acts on the state's circuit too."
    ),
    choice("--backend", choices.BackendName, "The built-in simulator, or Cirq's.  [default: fast]"),
    job_options,
    click.option("--scheduler", metavar="ADDRESS", help="Spread the work over this Dask cluster."),
)
shot_options = _together(
    click.option(
        "--shots", type=COUNT, help="Shots on the state; 1e6 is accepted.  [default: 1e5]"
    ),
    click.option(
        "--calibration-shots",
        type=COUNT,
        help="Shots that measure the noise.  [default: a share of --shots]",
    ),
    click.option("--settings", type=COUNT, help="Number of distinct circuits, each repeated."),
)
target_option = click.option(
    "--target",
    type=float,
    help="Run until the error bar is this many hartree; --shots is then a cap.",
)
output_options = _together(
    click.option(
        "--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else."
    ),
    click.option("--quiet", is_flag=True, help="Show no progress bar."),
)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set, so that the API's own defaults hold for the rest."""
    unset = {k for k, v in options.items() if v is False and k != "references"}
    return {k: v for k, v in options.items() if v is not None and v != () and k not in unset}


def take_molecule_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the molecule's options from ``options``, and return those that were set."""
    return given({name: options.pop(name) for name in MOLECULE_KEYWORDS if name in options})


def take_molecule(source: str, options: dict[str, Any]) -> Any:
    """Load the molecule, after the refusals that the other ``options`` alone give."""
    from fermion_shadow_chem.experiment.limits import load_for
    from fermion_shadow_chem.experiment.options import Options

    keywords = take_molecule_options(options)
    return load_for(source, Options.of(given(options)), **keywords)
