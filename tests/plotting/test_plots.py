"""The plots hold the results' numbers, on the caller's axes."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import fermion_shadow_chem as fsc
from fermion_shadow_chem import plotting

RUN = {"noise": "readout:0.03", "ensemble": "clifford"}


@pytest.fixture(scope="module")
def result():
    return fsc.estimate_energy("h2", shots=4000, seed=1, **RUN)


@pytest.fixture(scope="module")
def curve():
    with pytest.warns(fsc.ShadowWarning, match="No energy"):
        return fsc.scan("H; H 1 {r}", [1.5, 0.01, 0.7], shots=4000, seed=1, **RUN)


def labelled(ax):
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def points_and_bars(container):
    line, _, (bars,) = container
    return line.get_ydata(), [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments() if len(bar)]


def test_scan(curve):
    axes = Figure().subplots(2)
    top, bottom = plotting.plot_scan(curve, axes)
    assert (top, bottom) == tuple(axes) and not pyplot.get_fignums()
    far, _, near = curve.points
    drawn = labelled(top)
    assert drawn["FCI"].get_xydata().tolist() == [[0.7, near.fci_energy], [1.5, far.fci_energy]]
    assert list(drawn["Hartree–Fock"].get_ydata()) == [near.hf_energy, far.hf_energy]
    assert list(drawn["no energy"].get_xdata()) == [0.01]
    for label, name in (("mitigated", "energy"), ("unmitigated", "unmitigated_energy")):
        values, bars = points_and_bars(drawn[label])
        assert list(values[1:]) == [getattr(point, name).value for point in (near, far)]
        assert bars == pytest.approx([getattr(point, name).stderr for point in (near, far)])
    errors, bars = points_and_bars(labelled(bottom)["mitigated"])
    assert errors[2] == pytest.approx(1e3 * (far.energy.value - far.fci_energy))
    assert bars[1] == pytest.approx(1e3 * far.energy.stderr)
    band = labelled(bottom)["chemical accuracy"]
    assert band.get_patch_transform().transform(band.get_path().vertices)[:, 1].max() == 1.6


def test_scan_without_fci_or_mitigation(curve):
    points = tuple(replace(point, fci_energy=None) for point in curve.points)
    bare = replace(curve, points=points, mitigation="none")
    top, bottom = plotting.plot_scan(bare, Figure().subplots(2))
    assert not {"FCI", "mitigated"} & set(labelled(top))
    assert bottom.get_ylabel() == "unmitigated − exact / mHa"
    assert np.isfinite(points_and_bars(labelled(bottom)["unmitigated"])[0][1:].astype(float)).all()


def test_labels_are_not_read_as_mathematics(curve):
    labels = [r"$\nosuch$", "$x^2$", r"\$a$"]
    points = tuple(
        replace(point, label=label, coordinate=point.point)
        for point, label in zip(curve.points, labels, strict=True)
    )
    figure = Figure()
    plotting.plot_scan(replace(curve, points=points, variable=None, name="$_$"), figure.subplots(2))
    with pyplot.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    assert all(f">{label}</text>" in svg.getvalue() for label in [*labels, "$_$"])


def test_convergence_joins_equal_shots(result):
    again, longer = (fsc.estimate_energy("h2", shots=n, seed=2, **RUN) for n in (4000, 9000))
    ax = Figure().subplots()
    assert plotting.plot_convergence({"runs": [longer, result, again]}, ax) is ax
    bars, errors = labelled(ax)["runs"], labelled(ax)["runs, actual error"]
    assert list(bars.get_xdata()) == [r.shots + r.calibration_shots for r in (result, longer)]
    assert bars.get_ydata()[1] == pytest.approx(1e3 * longer.energy.stderr)
    pair = [r.energy.value - r.fci_energy for r in (result, again)]
    assert errors.get_ydata()[0] == pytest.approx(1e3 * np.hypot(*pair) / np.sqrt(2))


def test_fidelities(result):
    ax = Figure().subplots()
    assert plotting.plot_fidelities(result, ax, exact=0.94 ** np.arange(9), label="readout") is ax
    values, bars = points_and_bars(labelled(ax)["readout"])
    assert list(values) == [b.value for b in result.fidelities]
    assert bars == pytest.approx([b.stderr for b in result.fidelities])
    exact = labelled(ax)["readout, exact"]
    assert list(exact.get_ydata()) == list(0.94 ** np.arange(len(values)))
    assert exact.get_color() == labelled(ax)["readout"][0].get_color()
    assert exact is ax.lines[-2] and list(ax.lines[-1].get_ydata()) == [1, 1]


def test_rdm_errors(result):
    exact = result.molecule.fci_rdm().two_body_tensor
    first, second = Figure().subplots(2)
    assert plotting.plot_rdm_errors(result.two_rdm, exact, first) is first
    assert first.images[0].get_array()[0, 5] == abs(result.two_rdm.value - exact)[0, 1, 2, 3]
    plotting.plot_rdm_errors(result.one_rdm, ax=second)
    np.testing.assert_array_equal(second.images[0].get_array(), result.one_rdm.stderr)


def test_without_axes_each_plot_gets_a_figure(result, curve):
    figures = {plotting.plot_scan(curve)[0].figure, plotting.plot_fidelities(result).figure}
    assert len(figures) == len(pyplot.get_fignums()) == 2
    pyplot.close("all")


def test_refusals(result, curve):
    for draw, message in (
        (lambda: plotting.plot_scan(curve, Figure().subplots()), "two axes"),
        (lambda: plotting.plot_convergence([result]), "map labels"),
        (lambda: plotting.plot_fidelities(replace(result, fidelities=())), "no B_k"),
        (lambda: plotting.plot_rdm_errors(result.rdm), "one_rdm"),
        (lambda: plotting.plot_rdm_errors(result.two_rdm, np.eye(4)), "shape"),
    ):
        with pytest.raises(fsc.InputError, match=message):
            draw()
