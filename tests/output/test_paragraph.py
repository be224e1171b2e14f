"""The methods paragraph, and the formulas in it."""

import numpy as np
import pytest
from simulated import estimates_of, one_cell

import mcstudy
from mcstudy import Results
from mcstudy.families.catalogue import BUILT_IN, built_in
from mcstudy.output import latex
from mcstudy.output.formulas import formula, with_equations
from mcstudy.output.labels import Names
from mcstudy.output.report import Report
from mcstudy.output.text import has_math
from mcstudy.records import Status

NAMES = Names({"factor": {"scale": r"$\sigma$", "shape": "the shape", "k": "$k^*$"}})


def section_of(results):
    return Report(results._summaries, "general", "", False).section()


def as_tex(text):
    return latex.escape(text).replace(" ", "")


@pytest.mark.parametrize(
    "typed, shown",
    [
        ("exp(-(x/scale)^shape)", r"$\mathrm{exp}(-(x/\sigma)^{\mathrm{shape}})$"),
        ("x^-beta1 * 2", r"$x^{-\beta_{1}}\cdot2$"),
        ("a**(b + 1) / c", "$a^{b+1}/c$"),
        ("a^(b + 1)^2", "$a^{(b+1)^{2}}$"),
        ("beta1^2 + k^2", r"$\beta_{1}^{2}+{k^{\ast}}^{2}$"),
        ("gamma(gamma) + early_shape", r"$\mathrm{gamma}(\gamma)+\mathrm{early\_shape}$"),
    ],
)
def test_a_formula_is_set_with_the_labels(typed, shown):
    assert as_tex(formula(typed, NAMES)) == shown


@pytest.mark.parametrize("typed", ["x for x > 0", r"\input{x}", "a % b", "(a", "a)", "", "é + 1"])
def test_what_is_no_formula_stays_text(typed):
    assert formula(typed, NAMES) == typed and not has_math(formula(typed, NAMES))


def test_every_built_in_family_has_its_formula_set():
    for name in BUILT_IN:
        assert "=" not in "".join(
            piece
            for piece in with_equations(built_in(name).description, Names()).pieces
            if isinstance(piece, str)
        ), name


def test_the_paragraph_tells_the_study_and_the_captions_do_not_repeat_it():
    study = {
        "replicates": 20,
        "measures": ["mse"],
        "model": {"family": "exponential", "scale": 2},
        "sample": {
            "censoring": "progressive",
            "n, failures": [[10, 5], [20, 5]],
            "removals": {"I": "0*(m-1), n-m", "II": "n-m, 0*(m-1)"},
        },
        "method": {"name": "mle", "interval": ["wald", "none"]},
        "labels": {"scale": r"$\theta$", "mle wald": "ML"},
        "table": {"title": "Errors", "measures": ["mse"]},
    }
    section = section_of(mcstudy.run(study, quiet=True))
    for told in (
        "drawn from the exponential distribution, with S(x)=exp(−x/θ).",
        "The sampling scheme was progressive Type-II censoring",
        "Throughout, θ = 2 and failures = 5.",
        "combinations of n = 10, 20; scheme = I, II. Removals for n = 10: I (0*4, 5); II (5, 0*4).",
        "The estimand was θ (true value 2).",
        "ML (maximum likelihood, with Wald intervals)",
    ):
        assert told in section.paragraph
    assert "exponential" not in " ".join(section.tables[0].subtitle)
    ((figure, caption),) = section.figures
    assert caption.endswith("mle none has the same values as ML.")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["ML"]
    assert not any(text.get_text() for text in figure.texts)


def test_the_paragraph_names_the_defaults():
    study = {
        "replicates": 20,
        "model": {"family": "exponential", "scale": 2},
        "sample": {"n": 10},
        "method": {"name": ["mle", "bayes"]},
    }
    paragraph = section_of(mcstudy.run(study, quiet=True)).paragraph
    assert "mle (maximum likelihood, with Wald intervals)" in paragraph
    assert "(Bayes, with the prior 1/value if positive, else flat, squared-error loss" in paragraph
    assert "equal-tailed intervals and an integrated posterior)" in paragraph


def test_the_paragraph_counts_the_failures():
    failed = np.arange(200) < 5
    shy = estimates_of(failed * Status.NO_MAXIMUM, estimate=np.where(failed, np.nan, 1.0))
    source = one_cell(0.0, steady=estimates_of(estimate=np.ones(200)), shy=shy)
    paragraph = section_of(Results(source)).paragraph
    assert "Of the 400 fits, 5 failed (5 no maximum)" in paragraph
    assert "2.5%, for shy" in paragraph and "200 replicates" in paragraph
