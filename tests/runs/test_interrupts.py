"""Ctrl-C that arrives inside compiled code is still Ctrl-C."""

import ctypes
import signal

import numba
import numpy as np
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.api import scanning
from fermion_shadow_chem.backends.measurement import Measurement
from fermion_shadow_chem.records.image import Image
from fermion_shadow_chem.support.interrupts import held_interrupts
from fermion_shadow_chem.support.jit import kernel

send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("raise", ctypes.CDLL(None)))


@kernel
def interrupted_kernel(send, number):
    send(number)
    return np.zeros(1), np.zeros(1), np.zeros(1)


def press_ctrl_c_in_a_kernel():
    return interrupted_kernel(send, int(signal.SIGINT))


def press_ctrl_c_in_the_first_call(monkeypatch, owner, name):
    original, presses = getattr(owner, name), [signal.SIGINT]

    def interrupted(*arguments):
        while presses:
            signal.raise_signal(presses.pop())
        return original(*arguments)

    monkeypatch.setattr(owner, name, interrupted)


@pytest.fixture(autouse=True)
def ctrl_c_raises(monkeypatch):
    monkeypatch.setenv("SHADOWCHEM_THREADS", "1")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_the_command_exits_as_interrupted(shadowchem, monkeypatch):
    monkeypatch.setattr(Measurement, "measure", lambda *_: press_ctrl_c_in_a_kernel())
    status, printed, message = shadowchem("energy", "h2", "--quiet")
    assert (status, printed, message.strip()) == (130, "", "Interrupted.")


def test_a_scan_stops_instead_of_failing_one_point(monkeypatch):
    def at_the_next_point(_):
        monkeypatch.setattr(
            scanning, "estimate_energy", lambda *_, **__: press_ctrl_c_in_a_kernel()
        )

    with pytest.warns(fsc.ShadowWarning):
        curve = fsc.scan("H 0 0 0; H 0 0 {r}", [0.7, 0.8, 0.9], seed=1, callback=at_the_next_point)
    assert curve.interrupted
    assert [point.energy is not None for point in curve.points] == [True, False, False]


def test_another_system_error_is_not_hidden(shadowchem, monkeypatch):
    def broken(*_):
        raise SystemError("a real fault")

    monkeypatch.setattr(Measurement, "measure", broken)
    with pytest.raises(SystemError, match="a real fault"):
        shadowchem("energy", "h2", "--quiet")


def test_a_notebook_sees_a_keyboard_interrupt():
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            press_ctrl_c_in_a_kernel()


@pytest.mark.parametrize("method", ["seek", "write", "truncate"])
def test_ctrl_c_while_a_run_file_is_laid_out(shadowchem, monkeypatch, tmp_path, method):
    press_ctrl_c_in_the_first_call(monkeypatch, Image, method)
    status, _, message = shadowchem("energy", "h2", "--quiet", "--out", tmp_path / "run.h5")
    assert (status, message.strip()) == (130, "Interrupted.")
    assert not list(tmp_path.iterdir())


@pytest.fixture
def ctrl_c_inside_llvm(monkeypatch):
    """Press Ctrl-C in the callback through which LLVM hands over or asks for machine code."""
    engine = numba.core.registry.cpu_target.target_context.codegen()._engine._ee
    press_ctrl_c_in_the_first_call(monkeypatch, engine, "_object_cache_getbuffer")


def test_ctrl_c_while_a_kernel_loads_is_not_lost(ctrl_c_inside_llvm, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    @kernel
    def double(number):
        return 2 * number

    with pytest.raises(KeyboardInterrupt):
        double(2)
    assert double(2) == 4
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_ctrl_c_does_not_wait():
    presses = 0
    with pytest.raises(KeyboardInterrupt), held_interrupts(), held_interrupts():
        for _ in range(3):
            presses += 1
            signal.raise_signal(signal.SIGINT)
    assert presses == 2
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
