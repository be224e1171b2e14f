"""Slips that newcomers make, above all from R: each is accepted, or its remedy is named."""

import pytest

import mcstudy
from mcstudy.formulas.numbers import number
from mcstudy.study.loading import load_study

MODEL = 'model = { family = "exponential", scale = 1 }\n'
SWAPPED = """
model = { family = "mine", a = 1.5, b = 1 }
sample = { n = 5 }
[family.mine]
parameters = { a = "positive", b = "positive" }
cdf = "(1 + b * x^a / (b + 1)) * exp(-b * x^a)"
"""


def test_rounding_is_exact_for_decimal_fractions():
    for n in range(1, 101):
        for percent in (7, 29, 57, 70):
            share = {"p": percent / 100, "n": n}
            assert number("floor(p * n)", share) == percent * n // 100
            assert number("ceil(p * n)", share) == -(-percent * n // 100)
    assert number("floor(sqrt(n) + log(n))", {"n": 50}) == 10


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (MODEL + 'sample = { n = 25, censoring = "type2", failures = "0.7*n" }', "with floor"),
        (MODEL + "level = .9", "both sides of a point"),
        (MODEL + "[method]\nbias_correction = TRUE", "in lower case"),
        (
            MODEL + 'sample = { n = 5 }\nmethod = { name = "bayes", prior = "gamma(shape=1, 1)" }',
            "without names",
        ),
        (SWAPPED, "cdf and sf are swapped"),
    ],
)
def test_the_remedy_is_named(text, remedy, tmp_path):
    (path := tmp_path / "study.toml").write_text(text, "utf-8")
    with pytest.raises(mcstudy.InputError, match=remedy):
        load_study(path)


def test_fit_says_how_to_define_a_family():
    with pytest.raises(mcstudy.InputError, match="--define"):
        mcstudy.fit([1, 2, 3], "power_lindley")
