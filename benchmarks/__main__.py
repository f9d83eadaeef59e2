"""Run suites of benchmarks, and print each as a Markdown table."""

import os
import platform
import shutil
import sys
import tempfile
from importlib import import_module, metadata

import click

from benchmarks.harness import use_cpu_time

SUITES = ("speed", "startup", "memory", "shots", "gates", "scale")
SUITES += ("tailoring", "growth", "sectors")
SUITES += ("compact", "zne", "zne_bias", "noisy", "processors", "correlation")
SUITES += ("wavefunction", "wavefunction_coverage", "wavefunction_shots", "wavefunction_size")
SUITES += ("rehearsal", "sqd")
SUITES += ("afqmc", "spin_gap")
_LIBRARIES = ("numba", "numpy", "cirq-core", "qsimcirq", "pfapack", "ffsim")


@click.command()
@click.argument("suites", nargs=-1, type=click.Choice(SUITES))
@click.option(
    "--cpu-time", is_flag=True, help="Time one thread's work, which suits a busy machine."
)
def main(suites: tuple[str, ...], cpu_time: bool) -> None:
    """Run the named suites, or all. The exit status is 1 if a target is missed."""
    if cpu_time:
        use_cpu_time()
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    print(f"{os.cpu_count()} cores, {platform.machine()}; Python {platform.python_version()}")
    print(versions)
    missed = 0
    # Designs and kernels of earlier runs would hide the time that tailoring takes.
    with tempfile.TemporaryDirectory() as cache:
        os.environ["SHADOWCHEM_CACHE"] = cache
        for name in suites or SUITES:
            shutil.rmtree(os.path.join(cache, "designs"), ignore_errors=True)
            print(f"\n## {name}\n\n| Work | Measured | Target | Holds | Peak memory |")
            print("|---" * 5 + "|", flush=True)
            for row in import_module(f"benchmarks.{name}").rows():
                print(row, flush=True)
                missed += not row.holds
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
