"""Labels reach every format and plot, their mathematics is opt-in, and they are in no key."""

import io
import zipfile
from dataclasses import replace

import docx
import numpy as np
import pytest
from simulated import estimates_of, one_cell

import mcstudy
from mcstudy import InputError, Results
from mcstudy.measures import notation
from mcstudy.output import plots, style
from mcstudy.output.plots.canvas import shown
from mcstudy.output.text import label

NOISE = np.random.default_rng(1).normal(size=200)
STUDY = {
    "replicates": 20,
    "model": {"family": "exponential", "scale": [1, 2]},
    "sample": {"n": [10, 20]},
    "method": [{"name": "mle"}],
}
LABELS = {"mle": r"Mine $\hat\theta_1$", "n": "$N$", "estimand": {"scale": r"$\lambda^*$"}}


def table_with(labels, **options):
    methods = {"a": estimates_of(estimate=NOISE), "$b$": estimates_of(estimate=2 * NOISE)}
    return Results(one_cell(0.0, **methods)).table(measures="mse", labels=labels, **options)


@pytest.mark.parametrize(
    "format, math, text",
    [
        ("text", "ML θ̂₁ & $5", "$b$"),
        ("csv", "ML θ̂₁ & $5", "$b$"),
        ("latex", r"ML $\hat{\theta }_{1}$ \& \$5", r"\$b\$"),
        ("markdown", r"ML $\hat{\theta }_{1}$ &amp; \$5", r"\$b\$"),
        ("html", "<mn>1</mn></msub></mrow></math> &amp; $5", "$b$"),
    ],
)
def test_only_a_label_has_mathematics(format, math, text):
    made = table_with({"a": r"ML $\hat\theta_1$ & \$5"}, title="$x^2$").render(format)
    assert math in made and text in made
    assert format == "csv" or "x^2" in made or "x\\textasciicircum{}2" in made


def test_word_gets_formatted_text_where_that_will_do(tmp_path):
    table_with({"a": r"$\hat\theta_1 < -2$"}).save(tmp_path / "t.docx")
    (table,) = docx.Document(tmp_path / "t.docx").tables
    cells = [cell for row in table.rows for cell in row.cells if "θ" in cell.text]
    runs = [(r.text, r.italic, r.font.subscript) for r in cells[0].paragraphs[0].runs]
    assert runs[:2] == [("θ̂", True, None), ("1", None, True)]
    assert cells[0].text.split() == ["θ̂1", "<", "−2"]


def test_word_gets_an_equation_where_text_will_not(tmp_path):
    table_with({"a": r"$\hat\theta_1 < \sqrt2$"}).save(tmp_path / "t.docx")
    xml = zipfile.ZipFile(tmp_path / "t.docx").read("word/document.xml").decode()
    assert xml.count("</m:oMath>") == 1
    assert "<m:sSub><m:e><m:acc>" in xml and "&lt;" in xml and "$b$" in xml


@pytest.mark.parametrize(
    "typed, problem",
    [
        ("$5", "never closed"),
        (r"$\input{x}$", r"\\input is not in the mathematics"),
        (r"$\mathrm{\input x}$", "Latin letters"),
        ("$^^5c$", "symbol of its own"),
        ("$a_1_2$", "symbol of its own"),
        ("$a & b$", "not in the mathematics"),
        ("$a%$", "not in the mathematics"),
        (r"$\hat$", "missing"),
        ("${a$", "braces"),
        ("$a}$", "braces"),
        ("$$a$$", "nothing between"),
        (r"$\sqrt[3]{x}$", "square roots only"),
        ("$\theta$", "single quotes"),
        ("$" + "{" * 90 + "a" + "}" * 90 + "$", "too deeply"),
        (3, "text in quotes"),
    ],
)
def test_what_cannot_be_set_is_refused(typed, problem):
    with pytest.raises(InputError, match=rf"labels\.a: .*{problem}"):
        table_with({"a": typed})


def test_a_label_needs_something_to_name():
    with pytest.raises(InputError, match="labels: unknown name 'mes'"):
        table_with({"mes": "x"})


def test_matplotlib_sets_all_that_is_accepted():
    names = [*notation._LETTERS, *notation._SIGNS, *notation._FUNCTIONS]
    typed = [f"$a\\{name} b$" for name in names] + [f"$\\{a} x_1^2$" for a in notation.ACCENTS]
    typed += [r"$\frac{\sqrt{n}}{\mathbf{\hat\beta}}\,\text{a b-c}[x']<|y|!$ \$ a_b"]
    figure = style.Figure()
    figure.text(0, 0, " ".join(shown(label(one)) for one in typed))
    figure.savefig(io.BytesIO(), format="svg")


def test_beside_cjk_a_plot_has_unicode_for_mathematics():
    assert shown(label(r"最尤 $\theta_1$")) == "最尤 θ₁"


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labels")
    before = mcstudy.run(STUDY, folder, 1, quiet=True)
    parts = {
        path: path.stat().st_mtime_ns
        for path in folder.rglob("*.parquet")
        if "cells" not in path.name
    }
    after = mcstudy.run(STUDY | {"labels": LABELS}, folder, 1, quiet=True)
    return before, after, parts


def test_labels_change_no_stored_result(labelled):
    before, after, parts = labelled
    assert parts and all(path.stat().st_mtime_ns == time for path, time in parts.items())
    assert replace(mcstudy.load(after.folder)._design, labels={}) == before._design
    assert after.summary().equals(before.summary())
    text = mcstudy.load(after.folder).table(rows="n", measures="bias").render()
    assert "Mine θ̂₁" in text and "estimand = λ*" in text and "scale  N" in text


@pytest.mark.parametrize("kind", plots.KINDS)
def test_every_plot_uses_them(labelled, kind):
    figure = labelled[1].plot(kind)
    texts = " ".join(t.get_text() for t in figure.findobj(lambda one: hasattr(one, "get_text")))
    assert r"Mine $\hat{\theta }_{1}$" in texts and r"$\lambda ^{\ast }$" in texts
    assert "$N$" in texts and "mle" not in texts


def test_a_heat_map_has_each_figure_in_its_square(labelled):
    results = labelled[1]
    axes = results.plot("heatmap", measure="mse", x="scale", y="n").axes[0]
    wanted = results.summary("mse").pivot(index="n", columns="scale", values="value")
    assert np.array_equal(axes.collections[0].get_array(), wanted)
    assert [tick.get_text() for tick in axes.get_yticklabels()] == ["10", "20"]
    with pytest.raises(InputError, match="two factors"):
        results.plot("heatmap", x="n", y="n")
