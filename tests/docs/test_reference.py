"""The generated reference is current, and its SciPy and R calls give our distributions."""

import re
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.families.catalogue import built_in
from mcstudy.sampling.schemes.catalogue import SCHEMES
from mcstudy.synonyms import same_as

DOCS = Path(__file__).parents[2] / "docs"
TOOL = runpy.run_path(str(DOCS / "tools" / "reference.py"))
PROBABILITIES = np.array([0.001, 0.1, 0.5, 0.9, 0.999])


def calls(language):
    return {name: own[language] for name, own in TOOL["EQUIVALENTS"].items() if language in own}


def example(name):
    """No two values are alike and none is 1, so that a swap or a reciprocal shows."""
    values = dict(zip(built_in(name).parameters, (1.7, 0.6, 2.3), strict=False))
    return values, mcstudy.distribution(name, values)


def test_the_reference_is_current():
    texts = {page.name: page.read_text("utf-8") for page in (DOCS / "reference").glob("*.md")}
    stale = [name for name, text in texts.items() if TOOL["regenerated"](text) != text]
    assert stale == [], "run `make reference`"
    for part in TOOL["PARTS"]:
        assert any(f"<!-- generated: {part} -->" in text for text in texts.values()), part


def test_every_scheme_and_key_is_explained():
    page = (DOCS / "reference" / "schemes.md").read_text("utf-8")
    assert [name for name in SCHEMES if f"\n| `{name}`" not in page] == []
    assert {key for own in SCHEMES.values() for key in own.keys if f"`{key}`" not in page} == set()


def glossary(heading):
    """Each other name in that section's first table, with ours."""
    section = (DOCS / "glossary.md").read_text("utf-8").split(f"## {heading}\n")[1]
    table = re.search(r"(\|.*\n)+", section)[0]
    rows = re.findall(r"^\| (.*) \| `([^`]*)`", table, re.MULTILINE)
    assert rows
    return [(other, ours) for others, ours in rows for other in others.split(", ")]


@pytest.mark.parametrize(
    ("heading", "kind"), [("Methods", "method"), ("Intervals", "interval"), ("Losses", "loss")]
)
def test_the_glossary_agrees_with_the_error_messages(heading, kind):
    names = glossary(heading)
    known = [(same_as(kind, other, {ours for _, ours in names}), ours) for other, ours in names]
    assert {ours for found, ours in known if found == ours} == {ours for _, ours in names}
    assert [pair for pair in known if pair[0] not in (None, pair[1])] == []


def test_the_glossarys_measures_may_be_typed():
    study = {"replicates": 20, "model": {"family": "exponential", "scale": 1}, "sample": {"n": 9}}
    results = mcstudy.run(study | {"reference": "mle", "loss": "squared"}, jobs=1, quiet=True)
    for other, ours in glossary("Measures"):
        assert results.summary(other).equals(results.summary(ours)), other


@pytest.mark.parametrize(("name", "call"), calls("scipy").items())
def test_scipy_gives_the_same_distribution(name, call):
    values, ours = example(name)
    names = {"lambda_" if key == "lambda" else key: value for key, value in values.items()}
    theirs = eval(f"stats.{call}", {"stats": stats, "exp": np.exp}, names)
    assert ours.cdf(theirs.ppf(PROBABILITIES)) == pytest.approx(PROBABILITIES, rel=1e-8)


def run_r(program):
    return subprocess.run(["Rscript", "-"], input=program, capture_output=True, text=True)


@pytest.mark.slow
def test_r_gives_the_same_distributions():
    if not shutil.which("Rscript") or run_r("library(actuar); library(extraDistr)").returncode:
        pytest.skip("needs R, with the packages actuar and extraDistr")
    lines = []
    for name, call in calls("r").items():
        values, ours = example(name)
        given = "".join(f"{key} <- {value}; " for key, value in values.items())
        x = ", ".join(map(str, ours.ppf(PROBABILITIES)))
        lines.append(f'local({{{given}x <- c({x}); cat(sprintf("%.15g", {call}), "\\n")}})')
    ran = run_r("\n".join(lines))
    assert ran.returncode == 0, ran.stderr
    for name, line in zip(calls("r"), ran.stdout.splitlines(), strict=True):
        assert list(map(float, line.split())) == pytest.approx(PROBABILITIES, rel=1e-8), name
