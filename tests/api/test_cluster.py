"""A real Dask cluster of two worker processes, over loopback."""

import os
import signal

import cirq
import pytest
from cases import molecule, quietly
from distributed import Client, LocalCluster

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import main
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import prepare
from fermion_shadow_chem.experiment.rounds import take_shots
from fermion_shadow_chem.results.analyses.registry import analysis_of

pytestmark = pytest.mark.integration


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


OPTIONS = {"noise": "depolarizing:0.1", "shots": 4 * 10**5, "seed": 1}


def test_a_seed_gives_the_same_result_on_workers(client, capsys):
    mol, options = molecule("h2"), OPTIONS
    here = fsc.estimate_energy(mol, **options)
    there = fsc.estimate_energy(mol, client=client, **options)
    assert there.to_dict() == here.to_dict()
    assert there.rdm == here.rdm

    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "energy",
                "h2",
                "--noise=depolarizing:0.1",
                "--shots=4e5",
                "--seed=1",
                "--scheduler",
                client.scheduler.address,
            ]
        )
    assert f"{here.energy.value:.8f}" in capsys.readouterr().out


@pytest.mark.slow
def test_a_worker_that_dies_changes_no_number(client):
    mol, options = molecule("h2"), OPTIONS
    here = fsc.estimate_energy(mol, **options)
    experiment, pids = prepare(mol, Options(**options)), client.run(os.getpid)
    source = experiment.measurement.source(client)

    def killing(chunks):
        for count, record in enumerate(source(chunks)):
            if count == 5:
                os.kill(min(pids.values()), signal.SIGKILL)
            yield record

    analysis = analysis_of(experiment)
    take_shots(experiment, analysis, killing)
    survived = analysis.result(experiment.description)
    assert survived.to_dict() == here.to_dict()
    assert min(pids.values()) not in client.run(os.getpid).values()


def test_a_seeded_sampler_gives_the_same_result_with_a_cluster(client):
    options = {"state": "hf", "mitigation": "none", "settings": 40, "shots": 800, "seed": 1}
    here, there = (
        quietly(
            fsc.estimate_energy, molecule("h2"), sampler=cirq.Simulator(seed=1), client=c, **options
        )
        for c in (None, client)
    )
    assert there.to_dict() == here.to_dict()


def test_a_client_must_be_a_client():
    with pytest.raises(fsc.InputError, match="Client"):
        fsc.estimate_energy(molecule("h2"), client="tcp://127.0.0.1:1")


def test_a_fitted_wavefunction_is_the_same_with_a_cluster(client):
    options = {"state": "compact", "noise": "device:0.003", "mitigation": "pure-state", "seed": 1}
    here, there = (
        fsc.estimate_energy(molecule("h2"), shots=10_000, client=c, **options)
        for c in (None, client)
    )
    assert there.to_dict() == here.to_dict()
