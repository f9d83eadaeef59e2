"""A program that runs one walk of ipie, and prints the energy of each block as it comes.

ipie prints, writes files and seeds NumPy's global generator, so it gets a process of its own. The
argument is a JSON object with the keywords of ``AFQMC.build_from_hdf5``. Nothing of this package
is imported, which keeps the start short.
"""

import json
import os
import sys
from contextlib import suppress
from typing import Any


def walk(keywords: dict[str, Any]) -> None:
    energies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    # Inside an MPI job, ipie would otherwise try to join the other ranks.
    sys.modules["mpi4py"] = None  # type: ignore[assignment]
    from ipie.estimators.energy import EnergyEstimator
    from ipie.qmc.afqmc import AFQMC

    class Printed(EnergyEstimator):
        def post_reduce_hook(self, data: Any) -> None:
            super().post_reduce_hook(data)
            print(float(data[self.get_index("ETotal")].real), file=energies)

    _cache_kernels()
    driver = AFQMC.build_from_hdf5(tuple(keywords.pop("num_elec")), **keywords, verbose=False)
    estimates = f"estimates.{os.getpid()}.h5"
    driver.run(estimator_filename=estimates, additional_estimators={"energy": Printed()})


def _cache_kernels() -> None:
    """ipie compiles its kernels afresh in every process, which takes half a minute."""
    from numba.core.dispatcher import Dispatcher

    for name, module in list(sys.modules.items()):
        for item in vars(module).values() if name.startswith("ipie.") else ():
            if isinstance(item, Dispatcher):
                with suppress(RuntimeError):  # There is no folder to write to.
                    item.enable_caching()


if __name__ == "__main__":
    walk(json.loads(sys.argv[1]))
