"""Fixtures for the tests of run files and exports."""

import warnings

import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import main


@pytest.fixture(scope="session")
def h2():
    return fsc.load_molecule("h2")


@pytest.fixture(autouse=True)
def _small_runs_may_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fsc.ShadowWarning)
        yield


@pytest.fixture
def shadowchem(capsys):
    """Run a command in this process, and give its status, stdout and stderr."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
