"""`mcstudy reproduce`, with few replicates, and the results that are kept in the repository."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import mcstudy
from mcstudy.cli.app import app
from mcstudy.methods.exponential import sufficient
from mcstudy.output.plain import escape_markdown
from mcstudy.papers import pages, reproduction
from mcstudy.papers.catalogue import PAPERS
from mcstudy.papers.printed_tables import printed_tables
from mcstudy.papers.reproduction import STUDIES, Reproduction, reproduce

RESULTS = Path(__file__).parents[2] / "results"
THESIS = "inverse-weibull-power-series"
# Printed figures, and the replicates used here.
SIZES = {
    "exponential-random-censoring": (72, 20),
    "exponential-shrinkage": (332, 1000),
    "exponential-regions": (72, 1000),
    "weibull-umvue": (155, 1000),
    THESIS: (178, 10),
}


@pytest.fixture(scope="module", params=PAPERS)
def found(request):
    return reproduce(request.param, SIZES[request.param][1])


def command(*arguments):
    return CliRunner().invoke(app, ["reproduce", *map(str, arguments)])


def printed_rows(name):
    files = sorted((STUDIES / name).glob("printed*.csv"))
    return pd.concat([pd.read_csv(file, dtype=str, keep_default_na=False) for file in files])


def test_every_printed_figure_has_its_verdict(found):
    assert found.problems == []
    rows = printed_rows(found.name)
    assert len({one.printed.place for one in found.comparisons}) == SIZES[found.name][0]
    assert sorted(one.printed.text for one in found.comparisons) == sorted(rows.printed)
    for one in found.comparisons:
        printed = one.printed
        if np.isnan(printed.reference):
            assert printed.note
        elif not one.ours.mcse:
            assert one.verdict == ("differs" if printed.note else "agrees"), printed.place
        if not np.isnan(printed.reference) and np.isfinite(one.ours.exact):
            assert one.ours.exact == pytest.approx(printed.reference, rel=1e-4), printed.place
        if printed.keys.get("quantity") == "loglik" and not np.isnan(printed.reference):
            assert one.ours.value > printed.reference - 1e-3


def test_the_kept_results_are_whole_and_current(found):
    kept = pd.read_csv(RESULTS / found.name / "comparison.csv", dtype=str, keep_default_na=False)
    assert list(kept.printed) == [one.printed.text for one in found.comparisons]
    assert list(kept.note) == [one.printed.note for one in found.comparisons]
    assert not any(kept.problem)
    assert json.loads((RESULTS / found.name / "outcome.json").read_text())["replicates"] is None
    drawn = {path.stem for path in (RESULTS / found.name).glob("*.png")}
    assert drawn == {plot.name for plot in found.plots}


@pytest.mark.parametrize(
    ("family", "status"),
    [("iw_logarithmic", "no_maximum"), ("EWP", "boundary"), ("GIW", "not_identifiable")],
)
def test_the_hard_fits_of_the_toy_prices_say_what_they_are(family, status):
    folder = STUDIES / THESIS
    fits = mcstudy.fit(folder / "toy-prices.csv", family, define=folder / "families.toml")
    assert fits[0].status == status


def test_the_command_writes_the_same_files_each_time(tmp_path):
    outputs = []
    for name in ("a", "b"):
        result = command("exponential-regions", "--out", tmp_path / name, "--replicates", 200)
        assert result.exit_code == 0, result.output
        files = (path for path in (tmp_path / name).rglob("*") if path.is_file())
        outputs.append({path.relative_to(tmp_path / name): path.read_bytes() for path in files})
    assert outputs[0] == outputs[1]
    assert re.search(r"exponential-regions +\d+ +\d+ +0 +70 +0\n", result.stdout)
    for page in (tmp_path / "a").rglob("*.html"):
        text = page.read_text(encoding="utf-8")
        assert str(tmp_path) not in text and str(STUDIES) not in text
        for link in re.findall(r'(?:href|src)="([^"#]+)', text):
            assert (page.parent / link).is_file(), link
    for page in (tmp_path / "a").rglob("README.md"):
        for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).is_file(), link
    for name in ("index.html", "README.md"):
        index = (tmp_path / "a" / name).read_text(encoding="utf-8")
        assert index.count("Not reproduced here yet") == 4 and "Replicates: 200" in index


def test_a_readme_that_someone_wrote_is_kept(tmp_path, capsys):
    (tmp_path / "README.md").write_text("# Mine")
    pages.write_index(tmp_path)
    assert (tmp_path / "README.md").read_text() == "# Mine"
    assert "left as it is" in capsys.readouterr().err


def test_every_printed_figure_is_in_one_cell_beside_ours(found):
    tables = printed_tables(found.comparisons, PAPERS[found.name])
    cells = [c for table in tables for row in table.rows for c in row[table.stubs :] if c.text]
    shown = [(c.text, c.best, c.bracket == "?", bool(c.marks)) for c in cells]
    assert sorted(shown) == sorted(
        (c.printed.text, c.verdict == "differs", c.verdict == "undetermined", bool(c.printed.note))
        for c in found.comparisons
    )


def test_the_kept_readmes_lead_with_the_finding():
    index = (RESULTS / "README.md").read_text(encoding="utf-8")
    for name, paper in PAPERS.items():
        own = (RESULTS / name / "README.md").read_text(encoding="utf-8")
        for words in map(escape_markdown, (paper.claim, paper.finding, paper.why)):
            assert words in index and words in own
    own = (RESULTS / "exponential-random-censoring" / "README.md").read_text(encoding="utf-8")
    assert re.search(r"p-value +\| +\*\*0.3076\*\* \(0.0308\)", own)


def test_a_spoiled_estimator_fails_the_command(monkeypatch, tmp_path):
    """Its exact risk is spoiled with it, so only the printed figures and references can tell."""
    right = sufficient._entropy_factor
    monkeypatch.setattr(sufficient, "_entropy_factor", lambda shape, p: right(shape + 1, p))
    monkeypatch.setattr(pages.style, "compact_png", lambda figure, dpi: b"")
    result = command("exponential-shrinkage", "--out", tmp_path, "--replicates", 1000)
    assert result.exit_code == 1
    table = pd.read_csv(tmp_path / "exponential-shrinkage" / "comparison.csv")
    caught = table[table.problem.notna()]
    assert {"empirical-bayes"} <= set(caught.method) <= {"empirical-bayes", "empirical-shrinkage"}
    assert caught.note.notna().any()  # an explained difference is no hiding place
    assert "drifted from the right value" in result.stderr
    for name in ("index.html", "README.md", "exponential-shrinkage/README.md"):
        assert "The check failed" in (tmp_path / name).read_text(encoding="utf-8")


def test_a_spoiled_simulation_misses_theory(monkeypatch):
    """No table prints the rate, so only its exact values can tell."""
    run = sufficient.Umvue.run

    def spoiled(self, work):
        estimates = run(self, work)
        estimates.columns["estimate"] *= 1.03
        return estimates

    monkeypatch.setattr(sufficient.Umvue, "run", spoiled)
    found = Reproduction("weibull-umvue", 1000)
    found.simulate("study.toml")
    assert found.problems == found.missed_theory != []
    assert all("umvue" in problem and "of rate" in problem for problem in found.problems)


def test_a_difference_whose_note_is_removed_fails(monkeypatch, tmp_path):
    folder = shutil.copytree(STUDIES / "exponential-regions", tmp_path / "exponential-regions")
    file = folder / "printed-examples.csv"
    file.write_text(file.read_text().replace("copied from the balanced region", ""))
    monkeypatch.setattr(reproduction, "STUDIES", tmp_path)
    (problem,) = reproduce("exponential-regions", 200).problems
    assert "insulation, qw-optimal, b" in problem and "not explained" in problem


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["weibul-umvue"], "did you mean 'weibull-umvue'"),
        (["--replicates", 0], "--replicates is 0"),
        (["--out", __file__], "cannot write"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    error = command(*arguments).exception
    assert isinstance(error, mcstudy.InputError) and message in str(error)


def test_a_damaged_outcome_counts_as_not_reproduced(tmp_path):
    (tmp_path / THESIS).mkdir()
    (tmp_path / THESIS / "outcome.json").write_text('{"agrees": ')
    assert pages.write_index(tmp_path).read_text().count("Not reproduced here yet") == 5


def test_our_note_that_a_printed_column_fits_another_rate(tmp_path):
    rows = printed_rows("weibull-umvue")
    rows = rows[rows.note.str.contains("fits rate 0.5")]
    rows[["n", "measure", "printed"]].to_csv(tmp_path / "printed.csv", index=False)
    study = {
        "replicates": 5000,
        "published": {"file": str(tmp_path / "printed.csv"), "replicates": 5000},
        "estimands": ["pdf(x)"],
        "model": {"family": "weibull", "shape": 1.25, "scale": 2},
        "sample": {"n": [int(n) for n in rows.n]},
        "method": {"name": "umvue", "known": ["shape"]},
    }
    mcstudy.run(study, tmp_path / "out", quiet=True)
    assert "agrees: 9," in CliRunner().invoke(app, ["compare", str(tmp_path / "out")]).stdout


def test_our_note_on_the_printed_distance_for_the_temperatures():
    x = np.sort(pd.read_csv(STUDIES / "exponential-regions" / "temperatures.csv").time)
    n = len(x)
    scale = (x - x[0]).sum() / (n - 1)
    gaps = np.arange(1, n + 1) / n - stats.expon.cdf(x, x[0] - scale / n, scale)
    assert np.abs(gaps).max() == pytest.approx(0.2499, abs=1e-4)
