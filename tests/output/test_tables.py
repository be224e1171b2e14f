import csv
import io
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated import estimates_of, exponential_study, one_cell

from mcstudy import InputError, Results
from mcstudy.output import formats, tabulating
from mcstudy.output.content import Entry, Name
from mcstudy.output.digits import decimals_for, rounded
from mcstudy.output.table import Table
from mcstudy.records import Status, Target

AWKWARD = ["<script>alert(1)</script>", "50%_a&b", "=1+1", r"$\input{x}^~#", "[red]a|b\x1b[2J"]


@pytest.fixture(scope="module")
def results():
    return Results(exponential_study())


@pytest.fixture(scope="module")
def awkward():
    return Results(exponential_study(labels=AWKWARD, title=" ".join(AWKWARD), failing=0.02))


def figures(table):
    return [cell for row in table.rows for cell in row if isinstance(cell, Entry)]


def test_each_figure_lands_under_its_own_labels(results):
    table = results.table(
        rows="n, method", columns=["lambda", "estimand"], measures="mse", digits=5
    )
    summary = results.summary("mse")
    assert len(figures(table)) == len(summary)
    for n, method, *row in table.rows:
        for (rate, estimand), entry in zip(table.columns[2:], row, strict=True):
            query = f"n == {n} and method == '{method}' and estimand == '{estimand}'"
            value = summary.query(f"{query} and `lambda` == {rate.split('=')[1]}").value.item()
            assert entry.text == f"{value:.5f}"


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.permutations(["cell", "lambda", "n", "family", "method", "estimand", "measure"]),
    st.integers(0, 7),
    st.integers(0, 7),
)
def test_any_layout_shows_every_figure_exactly_once(results, names, down, across):
    table = results.table(rows=names[:down], columns=names[down:][:across], measures="bias,mse")
    expected = results.summary("bias,mse").value
    assert sorted(entry.value for entry in figures(table)) == sorted(expected)
    for format in ("text", "markdown", "csv", "latex", "html"):
        assert figures(table)[-1].text.lstrip("-") in table.render(format)


def test_cells_with_different_factors_share_a_table():
    source = exponential_study(rates=[1], sizes=[20, 30, 40])
    extra = [{}, {"failures": 10}, {"removals": "0*9, 10"}]
    cells = zip(source.design.cells, extra, strict=True)
    cells = tuple(replace(cell, factors=cell.factors | more) for cell, more in cells)
    source.design = replace(source.design, cells=cells)
    results = Results(source)
    assert "(0*9, 10)" in results.table().render()
    assert results.summary(where={"removals": "0*9,10"}).cell.unique().tolist() == [3]
    assert results.summary(where={"cell": 2}).to_csv().splitlines()[1].count(",10,") == 1


@pytest.mark.parametrize(
    ("value", "mcse", "shown"),
    [
        (0.123456, 0.004, "0.123"),
        (-0.0001, 0.02, "0.00"),
        (1234.56, 3, "1235"),
        (1.23456e-9, 2e-11, "1.23e-9"),
        (7.654e12, 3e10, "7.65e12"),
        (np.inf, np.nan, "inf"),
        (0.123456, np.nan, "0.1235"),
    ],
)
def test_digits_follow_the_monte_carlo_error(value, mcse, shown):
    assert rounded(value, *decimals_for([(value, mcse)])) == shown


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.lists(st.tuples(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3)), min_size=1),
    st.integers(-30, 30),
)
def test_rounding_never_moves_a_figure_by_more_than_its_error(pairs, power):
    pairs = [(value * 10.0**power, mcse * 10.0**power) for value, mcse in pairs]
    for (value, mcse), decimals in zip(pairs, decimals_for(pairs), strict=True):
        assert abs(float(rounded(value, decimals)) - value) <= 0.55 * mcse
        assert float(rounded(mcse, decimals)) > 0


def best_methods(measure, **methods):
    table = Results(one_cell(0.0, **methods)).table(measures=measure)
    return [method for method, entry in table.rows if entry.best]


def test_the_best_is_marked_only_beyond_monte_carlo_error():
    noise = np.random.default_rng(1).normal(size=(2, 2000))
    a, near, far = (estimates_of(estimate=x) for x in (noise[0], noise[1], 1.3 * noise[1]))
    assert best_methods("mse", a=a, b=far) == ["a"]
    assert best_methods("mse", a=a, b=near, c=far) == []
    assert best_methods("mse", a=a, twin=a, c=far) == ["a", "twin"]
    assert best_methods("mse", a=a, twin=a) == []


def test_a_short_interval_that_undercovers_is_not_the_best():
    x = np.random.default_rng(1).normal(size=2000)
    short, right, wide = (estimates_of(lower=x - z, upper=x + z) for z in (1, 2, 3))
    assert best_methods("width", short=short, right=right) == []
    assert best_methods("width", wide=wide, right=right) == ["right"]


def test_failures_are_footnoted_or_counted_in_a_column():
    failing = estimates_of(
        [0, 0, 0, Status.NO_MAXIMUM], estimate=[1, 2, 4, np.nan], se=[1, 1, np.nan, np.nan]
    )
    table = Results(one_cell(a=failing)).table(measures="bias,model_se")
    assert [entry.marks for entry in figures(table)] == ["a", "b"]
    assert dict(table.footnotes) == {
        "a": "1 of 4 replicates left out (1 no_maximum): enough to bias this figure.",
        "b": "2 of 4 replicates left out (1 no_maximum, 1 without a value)"
        ": enough to bias this figure.",
    }
    many = Results(exponential_study(sizes=range(20, 40), failing=0.3))
    where = {"method": "mle", "estimand": "mean"}
    table = many.table(measures="bias", where=where)
    assert table.columns[-1] == ("Left out",)
    used = many.summary("bias", where=where).used
    assert [int(row[-1].text) for row in table.rows] == list(400 - used)


def test_exact_values_stand_beside_simulated_ones():
    source = one_cell(targets=[Target("t", 1.0, {"mse": 0.25})], a=estimates_of(estimate=[0, 1]))
    assert Results(source).table().columns[1:] == [("Bias",), ("MSE",), ("MSE, exact",)]
    assert len(Results(source).table(show_exact=False).columns) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": "metod"}, "rows: unknown factor 'metod': did you mean 'method'"),
        ({"rows": "n", "columns": "N"}, "also among the rows"),
        ({"where": {"n": 21}}, "n is never 21: choose from 5, 20, 80"),
        ({"where": {"n": 5, "cell": 2}}, "no results pass"),
        ({"measures": "area"}, "give no area: choose from mean"),
        ({"measures": "mse_ratio"}, "reference"),
        ({"digits": -1}, "from 0 to 15"),
        ({"mcse": "norml"}, "did you mean 'normal'"),
    ],
)
def test_bad_layouts_name_the_remedy(results, options, message):
    with pytest.raises(InputError, match=message):
        results.table(**options)


def test_tables_from_a_file_need_one_reading_and_options_overlay_them(tmp_path):
    path = tmp_path / "tables.toml"
    entries = '[[table]]\nmeasures = ["median"]\n[[table]]\nmeasures = "mse"\nwhere = { n = 5 }\n'
    path.write_text(entries, encoding="utf-8-sig")
    source = exponential_study()
    entries, _ = tabulating.read_entries(path, source.design)
    summaries = Results(source)._summaries
    first, second = tabulating.tables(summaries, entries, {"where": {"method": "mle"}})
    assert (len(figures(first)), len(figures(second)), source.readings) == (12, 4, 1)
    path.write_text('[[table]]\nrow = ["n"]\n', encoding="utf-8")
    with pytest.raises(InputError, match=r"tables.toml: table\[1\]: unknown key 'row'"):
        tabulating.read_entries(path, source.design)


def test_a_narrow_terminal_gets_panels_with_every_figure(results):
    table = results.table(rows="n", show_mcse=True)
    text = formats.render([table], "text", width=60)
    assert max(map(len, text.splitlines())) <= 60
    assert text.count("(0.") + text.count("(1.") == len(figures(table))


def test_labels_move_above_their_rows_before_a_table_is_cut(results):
    table = results.table(show_mcse=True)
    width = max(map(len, table.render().splitlines()[3:-3])) - 12
    lines = formats.render([table], "text", width).splitlines()
    assert sum("Bias" in line for line in lines) == 1
    below = lines[lines.index("lambda = 2, n = 20") + 1]
    (row,) = [row for row in table.rows if row[:4] == ["2", "20", "lambda", "mle"]]
    assert all(f"({entry.bracket})" in below for entry in row[4:])


class Texts(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_users_text_stays_text(awkward, tmp_path):
    table = awkward.table()
    for page in (table.render("html"), awkward._repr_html_()):
        assert "script" not in Texts(page).tags
        assert set(AWKWARD[:4]) <= set(Texts(page).texts)
    assert "\x1b" not in table.render() and "[red]a|b" in table.render()
    assert "<script" not in table.render("markdown") and r"a\|b" in table.render("markdown")
    cells = [cell for row in csv.reader(io.StringIO(table.render("csv"))) for cell in row]
    assert "'=1+1" in cells and "=1+1" not in cells

    table.save(tmp_path / "t.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert "=1+1" in [cell.value for cell in cells]
    assert pytest.approx(figures(table)[0].value, rel=1e-14) in [cell.value for cell in cells]


def test_latex_has_greek_names_but_not_greek_families():
    latex = Table([Name("gamma"), Name("beta1")], [["gamma", "1.5e-9"]]).render("latex")
    assert r"$\gamma$ & $\beta$$_1$" in latex
    assert r"$\hat{\lambda}$, $\hat{R}$" in Table(["λ\u0302, R\u0302"], []).render("latex")
    assert r"gamma & 1.5${\times}10^{-9}$" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_within_the_margins(results, awkward, tmp_path):
    tables = [results.table(), awkward.table(show_mcse=True), awkward.table(rows="n")]
    (tmp_path / "t.tex").write_text(
        r"\documentclass{article}\setlength{\textwidth}{16cm}\usepackage{booktabs,longtable}"
        + "\\begin{document}\n"
        + tables[0].render("latex")
        + formats.render(tables, "latex")
        + r"\end{document}",
        encoding="utf-8",
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "-draftmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]
    assert b"Overfull \\hbox" not in done.stdout


def test_partial_results_are_labelled_in_every_format():
    source = exponential_study()
    source.partial = True
    for format in ("text", "markdown", "csv", "latex", "html"):
        assert "PARTIAL" in Results(source).table().render(format)
