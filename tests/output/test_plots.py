from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from simulated import estimates_of, exponential_study, one_cell

from mcstudy import InputError, Results
from mcstudy.output import style
from mcstudy.output.plots import KINDS

ONE_PANEL = {"lambda": 2, "estimand": "mean"}


@pytest.fixture(scope="module")
def results():
    return Results(exponential_study(replicates=300))


def test_a_trend_draws_the_summarys_figures_with_their_bands(results):
    (axes,) = results.plot("trend", measure="bias", where=ONE_PANEL).axes
    rows = results.summary("bias", where=ONE_PANEL | {"method": "umvue"})
    assert axes.lines[-1].get_xydata().tolist() == rows[["n", "value"]].values.tolist()
    band = axes.collections[-1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((rows.value + 1.96 * rows.mcse).max())
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("n", "Bias")


def test_loops_and_lollipops_draw_the_summarys_figures(results):
    values = results.summary("bias", where=ONE_PANEL | {"method": "umvue"}).value.tolist()
    loop = results.plot("nested_loop", measure="bias", where=ONE_PANEL).axes[0]
    assert loop.lines[-1].get_ydata()[::2].tolist() == values
    lollipop = results.plot("lollipop", measure="bias", where=ONE_PANEL).axes[0]
    assert lollipop.lines[-1].get_xdata().tolist() == values


def test_the_zip_plot_puts_exactly_the_misses_on_top(results):
    where = ONE_PANEL | {"n": 5, "method": "mle"}
    (axes,) = results.plot("zip", where=where).axes
    missed = [tuple(c) == to_rgba(style.PALETTE[1]) for c in axes.collections[0].get_colors()]
    assert missed == sorted(missed)
    assert 1 - np.mean(missed) == pytest.approx(results.summary("coverage", where=where).value[0])


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_labels_and_values_are_drawn_and_leave_matplotlib_alone(kind, tmp_path):
    values = np.array([1, 2, np.inf, np.nan, 3])
    odd = estimates_of([0, 0, 0, 3, 0], estimate=values, lower=[0] * 5, upper=values)
    failed = estimates_of([7] * 5, estimate=[np.nan] * 5)
    constant = estimates_of(estimate=[1] * 5, lower=[1] * 5, upper=[1] * 5)
    source = one_cell(**{r"$\oops{$": odd, "failed": failed, "_constant": constant})
    source.partial = True
    before = dict(matplotlib.rcParams)
    Results(source).plot(kind, out=tmp_path / "p.svg")
    assert dict(matplotlib.rcParams) == before
    ElementTree.parse(tmp_path / "p.svg")
    text = (tmp_path / "p.svg").read_text(encoding="utf-8")
    assert "_constant" in text and "oops" in text and "PARTIAL" in text


def test_a_large_study_shows_some_panels_and_says_so():
    figure = Results(exponential_study(rates=range(1, 41), replicates=20)).plot("trend")
    assert len(figure.axes) == 24
    assert "Showing 24 of 80 panels" in figure.texts[-1].get_text()


def test_files_take_their_format_from_their_names(results, tmp_path):
    figure = results.plot("lollipop", where=ONE_PANEL)
    assert style.save(figure, tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")
    assert style.save(figure, tmp_path / "p.PNG").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"\.pdf, \.svg, \.png"):
        style.save(figure, tmp_path / "p.docx")


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("lolipop", {}, "did you mean 'lollipop'"),
        ("zip", {"measure": "mse"}, "not a measure"),
        ("trend", {"measure": "bias,mse"}, "one measure"),
        ("trend", {"x": "size"}, "unknown factor 'size'"),
    ],
)
def test_bad_plots_are_refused(results, kind, options, message):
    with pytest.raises(InputError, match=message):
        results.plot(kind, **options)


def test_many_methods_in_many_cells_get_a_strip_each_on_one_scale():
    source = exponential_study(range(1, 12), range(10, 20), labels="abcd", replicates=20)
    results, where = Results(source), {"estimand": "lambda"}
    *strips, _ = results.plot("nested_loop", where=where).axes
    mse = results.summary("mse", where=where).pivot(index="cell", columns="method", values="value")
    ratios = mse.div(mse.min(axis=1), axis=0)
    assert [axes.get_ylabel() for axes in strips] == list("abcd")
    for axes in strips:
        np.testing.assert_allclose(axes.lines[-1].get_ydata()[::2], ratios[axes.get_ylabel()])
        low, high = axes.get_ylim()
        assert low < 1 and high > ratios.max(axis=None)
