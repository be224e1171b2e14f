import io
import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import mcstudy
from mcstudy import InputError
from mcstudy.cli.app import app
from mcstudy.study.loading import load_study

LIST = "33.7+, 3.9, 10.5, 5.4, 19.5, 23.8+, 7.9"


def run(*arguments):
    return CliRunner().invoke(app, ["fit", *map(str, arguments)], catch_exceptions=False)


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_json_has_an_object_for_each_family_and_null_for_what_is_missing():
    result = run("1+, 2+, 4", "--family", "weibull", "--family", "exponential", "--format", "json")
    weibull, exponential = strict(result.stdout)
    assert "1 failure, 2 censored" in result.stderr
    assert weibull["estimates"] == weibull["se"] == {"shape": None, "scale": None}
    assert (weibull["status"], weibull["loglik"], weibull["bic"]) == ("no_maximum", None, None)
    assert (exponential["family"], exponential["method"]) == ("exponential", "mle")
    assert exponential["estimates"] == exponential["se"] == approx({"scale": 7})
    assert exponential["aic"] == approx(2 * np.log(7) + 4)
    assert (exponential["failures"], exponential["censored"]) == (1, 2)


def test_flags_say_what_python_does():
    flags = "--family weibull --method bayes --known shape=2 --level 0.8 --seed 3 --interval hpd"
    flags += " --option draws=500 --prior scale=gamma(2,0.1) --estimand b10=quantile(0.1)"
    fits = mcstudy.fit(
        LIST, "weibull", "bayes", known={"shape": 2}, level=0.8, seed=3, interval="hpd", draws=500,
        prior={"scale": "gamma(2,0.1)"}, estimands={"b10": "quantile(0.1)"},
    )  # fmt: skip
    assert run(LIST, *flags.split(), "--format", "json").stdout == fits.json()
    frame = pd.read_csv(io.StringIO(run(LIST, *flags.split(), "--format", "csv").stdout))
    assert dict(zip(frame.estimand, frame.upper, strict=True)) == approx(
        {name: upper for name, (_, upper) in fits.best.intervals.items()}
    )


def test_text_states_the_counts_the_parametrisation_and_the_ranks():
    text = run(LIST, "--family", "exponential,lognormal", "--p-values", 50).stdout
    assert "7 units: 5 failures, 2 censored" in text
    assert "survival function S(x) = exp(-x/scale)" in text
    assert "20.940" in text and "50 bootstrap resamples" in text
    best = mcstudy.fit(LIST, "exponential,lognormal").best.family
    assert [best, "1", "ok"] in [line.split()[:3] for line in text.splitlines()]


@pytest.mark.parametrize(
    ("data", "sample"),
    [
        ("1, 2, 4", {"n": 3}),
        ("1, 2, 4, 4+, 4+", {"n": 5, "censoring": "type2", "failures": 3}),
        ("1, 2, 4, 6+, 6+", {"n": 5, "censoring": "type1", "time": 6}),
        ("1, 2+, 4, 5", {"n": 4, "censoring": "random", "censored": 0.25}),
    ],
)
def test_the_study_has_the_design_of_the_data(data, sample, tmp_path):
    run(data, "--family", "weibull", "--study", tmp_path / "study.toml")
    study = tomllib.loads((tmp_path / "study.toml").read_text())
    assert study["sample"] == [sample]
    assert study["model"] == [{"family": "weibull"} | mcstudy.fit(data, "weibull").best.estimates]


def test_the_study_carries_the_family_and_the_method(chen, tmp_path):
    data = {"time": [0.2, 0.5, 0.6, 1.1], "removed": [1, 0, 0, 2]}
    options = {"known": {"beta": 2}, "estimands": {'a "b"': "sf(1)"}, "interval": "exact"}
    fits = mcstudy.fit(data, define=chen, **options)
    path = fits.write_study(tmp_path / "study.toml")
    (cell,) = load_study(path).design.cells
    assert cell.factors["n"] == 7 and cell.factors["censoring"] == "progressive"
    truths = {target.name: target.truth for target in cell.methods[0].targets}
    assert truths == approx(fits.best.estimates) and "exact" in cell.methods[0].description
    assert mcstudy.fit(data, define=path, **options).json() == fits.json()


def test_no_file_of_the_users_is_overwritten(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("time\n1\n2\n")
    (other := tmp_path / "study.toml").write_text("mine")
    for flag, target in (("--out", path), ("--study", path), ("--study", other)):
        with pytest.raises(InputError, match="another name"):
            run(path, "--family", "exponential", flag, target)
    assert (path.read_text(), other.read_text()) == ("time\n1\n2\n", "mine")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--known shape", "write NAME=VALUE"),
        ("--option level=0.9", "no key of the method"),
        ("--option interval=wald --interval profile", "given twice"),
        ("--plot-kind ttt", "needs a file"),
        ("--format yaml", "unknown format"),
    ],
)
def test_bad_flags_are_refused(flags, message):
    with pytest.raises(InputError, match=message):
        run(LIST, *flags.split())
