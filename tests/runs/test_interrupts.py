"""Ctrl-C that arrives inside compiled code is still Ctrl-C."""

import ctypes
import signal

import numba
import numpy as np
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.backends.measurement import Apparatus
from fermion_shadow_chem.workflow import scanning

send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("raise", ctypes.CDLL(None)))


@numba.njit
def interrupted_kernel(number):
    send(number)
    return np.zeros(1), np.zeros(1), np.zeros(1)


@pytest.fixture(autouse=True)
def ctrl_c_raises(monkeypatch):
    monkeypatch.setenv("SHADOWCHEM_THREADS", "1")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_the_command_exits_as_interrupted(shadowchem, monkeypatch):
    monkeypatch.setattr(Apparatus, "measure", lambda *_: interrupted_kernel(int(signal.SIGINT)))
    status, printed, message = shadowchem("energy", "h2", "--quiet")
    assert (status, printed, message.strip()) == (130, "", "Interrupted.")


def test_a_scan_stops_instead_of_failing_one_point(monkeypatch):
    def at_the_next_point(_):
        monkeypatch.setattr(
            scanning, "estimate_energy", lambda *_, **__: interrupted_kernel(int(signal.SIGINT))
        )

    with pytest.warns(fsc.ShadowWarning):
        curve = fsc.scan("H 0 0 0; H 0 0 {r}", [0.7, 0.8, 0.9], seed=1, callback=at_the_next_point)
    assert curve.interrupted
    assert [point.energy is not None for point in curve.points] == [True, False, False]


def test_another_system_error_is_not_hidden(shadowchem, monkeypatch):
    def broken(*_):
        raise SystemError("a real fault")

    monkeypatch.setattr(Apparatus, "measure", broken)
    with pytest.raises(SystemError, match="a real fault"):
        shadowchem("energy", "h2", "--quiet")
