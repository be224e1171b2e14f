"""The layouts of journals, and a paper's section as LaTeX and Word would set it."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import docx
import pandas as pd
import pytest

import mcstudy
from mcstudy import InputError
from mcstudy.cli.app import main
from mcstudy.measures import notation

PAPER = Path(__file__).parents[2] / "studies" / "examples" / "paper.toml"


def needs(*programs):
    lacking = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(lacking), reason=f"{', '.join(lacking)} is not installed")


def made_elsewhere(sizes):
    """Estimates whose mean is theta + n for the method a, and twice that for b."""
    rows = [
        {"theta": theta, "n": n, "method": method, "x": k * (theta + n) + sign}
        for theta in (1, 2)
        for n in sizes
        for method, k in (("a", 1), ("b", 2))
        for sign in (-1, 1)
    ]
    return mcstudy.analyze(
        pd.DataFrame(rows), estimate="x", truth="theta", by=["theta", "n"], method="method"
    )


def journal(sizes=(1, 2), **options):
    layout = {"rows": "n", "columns": "method", "panels": "theta", "pairs": "mean (mse)"}
    return made_elsewhere(sizes).table(digits=1, **layout | options)


def words(table, format):
    return " ".join(table.render(format).replace("*", "").split())


def test_two_measures_in_an_entry_and_a_panel_for_each_value():
    shown = "theta = 1 1 2.0 (2.0) 4.0 (10.0) 2 3.0 (5.0) 6.0 (26.0) theta = 2 1 3.0 (2.0)"
    assert shown in words(journal(), "text") and "Each entry is Mean (MSE)." in words(
        journal(), "text"
    )
    assert "1 2.0 4.0 (2.0) (10.0) 2 3.0 6.0 (5.0) (26.0)" in words(journal(stacked=True), "text")
    assert r"\multicolumn{3}{c}{$\theta$ = 2}" in journal().render("latex")
    assert '<th colspan="3">θ = 2' in journal().render("html")
    header, first, *_ = journal(stacked=True).render("csv").splitlines()
    assert header.startswith("theta,n,a: Mean,a: MSE,b: Mean,b: MSE")
    assert first.startswith("1,1,2.0,2.0,4.0,10.0")


@pytest.mark.parametrize(
    "options, problem",
    [
        ({"pairs": "mean"}, "give two measures"),
        ({"pairs": "mean (mse), bias (mse)"}, "in two pairs"),
        ({"rows": "measure"}, "stacked = true"),
        ({"panels": "n"}, "also among the rows"),
        ({"ranks": True, "columns": "n", "rows": None}, "methods alone"),
    ],
)
def test_layouts_that_cannot_be(options, problem):
    with pytest.raises(InputError, match=problem):
        journal(**options)


def test_word_has_a_real_table(tmp_path):
    journal(pairs=None, measures="mean,mse", title="T").save(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    (table,) = document.tables
    rows = [[cell.text.strip() for cell in row.cells] for row in table.rows]
    assert rows[:3] == [["", *"aabb"], ["n", *["Mean", "MSE"] * 2], ["θ = 1"] * 5]
    assert [re.sub("[a-z]", "", t) for t in rows[3]] == ["1", "2.0", "2.0", "4.0", "10.0"]
    assert len(table._tbl.xpath(".//w:tblHeader")) == 2
    caption, notes, *_ = (paragraph.text for paragraph in document.paragraphs)
    assert "replicates" in notes and "replicates" not in caption


def test_a_comparison_of_fits_is_cut_before_its_tests_and_names_its_families():
    fits = mcstudy.fit([1.2, 2.3, 2.9, 4.4, 5.1, 7.7, 9.0], ["weibull", "exponential"], p_values=20)
    estimates, comparison = fits.table("estimates"), fits.table("comparison")
    first, second = comparison.render("latex").split(r"\begin{longtable}")[1:]
    assert "BIC" in first and "KS" not in first and "KS" in second and "A{*}" in second
    assert r"weibull: survival function $S(x)=" in estimates.render("latex")


def pages(pdf):
    text = subprocess.run(["pdftotext", "-layout", pdf, "-"], capture_output=True, check=True)
    return text.stdout.decode().split("\f")[:-1]


def compiled(path, engine="pdflatex"):
    for _ in range(2):
        ran = subprocess.run(
            [engine, "-halt-on-error", path.name], cwd=path.parent, capture_output=True, input=b""
        )
    assert ran.returncode == 0 and b"Overfull" not in ran.stdout, ran.stdout[-1500:]
    return pages(path.with_suffix(".pdf"))


def converted(path):
    profile = f"-env:UserInstallation={(path.parent / 'profile').as_uri()}"
    command = [
        "soffice",
        profile,
        "--headless",
        "--convert-to",
        "pdf",
        "--outdir",
        "word",
        path.name,
    ]
    subprocess.run(command, cwd=path.parent, capture_output=True, check=True, timeout=300)
    return pages(path.parent / "word" / path.with_suffix(".pdf").name)


def in_a_document(table, path):
    packages = r"\usepackage[margin=2.5cm]{geometry}\usepackage{booktabs,longtable,bm}"
    opening = rf"\documentclass{{article}}{packages}\begin{{document}}"
    path.write_text(f"{opening}\n{table.render('latex')}\\end{{document}}", "utf-8")
    return path


@pytest.mark.slow
@needs("pdflatex", "soffice", "pdftotext")
def test_a_long_table_breaks_across_pages_and_all_mathematics_compiles(tmp_path):
    names = [*notation._LETTERS, *notation._SIGNS, *notation._FUNCTIONS]
    names += [f"{name} x_1^2" for name in (*notation.ACCENTS, "sqrt", "mathbf", "frac 1")]
    labels = {"n": {str(n): f"$a\\{name} b$" for n, name in enumerate(names)}, "a": "Header"}
    table = journal(range(len(names)), stacked=True, labels=labels)
    table.save(tmp_path / "t.docx")
    for found in (
        compiled(in_a_document(table, tmp_path / "t.tex")),
        converted(tmp_path / "t.docx"),
    ):
        assert len(found) > 3 and all("Header" in page for page in found)
        assert all(page.count(".0") == 2 * page.count(".0)") for page in found)
        assert sum(page.count(".0)") for page in found) == 4 * len(names)


@pytest.mark.parametrize(
    "text, is_latin", [("Оценка", False), ("最尤法", False), ("Müller θ", True)]
)
def test_latex_says_which_engine_it_needs(text, is_latin):
    assert ("LuaLaTeX" not in journal(labels={"a": text}).render("latex")) == is_latin


@pytest.mark.slow
@needs("pdflatex", "pdftotext")
def test_notes_stay_with_the_last_rows(tmp_path):
    path = in_a_document(journal(range(20)), tmp_path / "t.tex")
    opening, _, rest = path.read_text("utf-8").partition("\n")
    table, ending = rest.removesuffix(r"\end{document}"), r"\end{document}"
    # Each copy starts lower on its page, so that some would end at the very bottom.
    copies = "".join(rf"\clearpage\vspace*{{{8 * k}pt}}" + f"\n{table}" for k in range(20))
    path.write_text(f"{opening}\n{copies}{ending}", "utf-8")
    with_notes = [page for page in compiled(path) if "Each entry" in page]
    assert len(with_notes) == 20 and all(".0)" in page for page in with_notes)


@pytest.mark.slow
@needs("pdflatex", "soffice", "pdftotext")
def test_one_command_makes_the_invented_paper(tmp_path, monkeypatch):
    text = PAPER.read_text("utf-8")
    assert len(text.splitlines()) <= 60
    monkeypatch.chdir(tmp_path)
    Path("paper.toml").write_text(text.replace("replicates = 1000", "replicates = 20"), "utf-8")
    command = "mcstudy report paper.toml --out paper.tex --out paper.docx --figures plots"
    monkeypatch.setattr(sys, "argv", command.split())
    with pytest.raises(SystemExit) as stop:
        main()
    assert not stop.value.code and {p.suffix for p in Path("plots").iterdir()} == {".pdf", ".svg"}
    for found in (compiled(tmp_path / "paper.tex"), converted(tmp_path / "paper.docx")):
        whole = " ".join(" ".join(found).split())
        for part in (
            "seed 2026",
            "Table 3",
            "Figure 2",
            "(0*24, 15)",
            "Overall rank",
            "HPD",
            "α =",
        ):
            assert part in whole
