"""Bayes shrinkage of an exponential scale: tables 2 and 3, a sweep of the guess, an example."""

import math
from typing import Any

from scipy.special import digamma, poch

from mcstudy.api.fitting import fit
from mcstudy.api.results import Results
from mcstudy.output import style
from mcstudy.output.table import Table
from mcstudy.papers.reproduction import Reproduction, line
from mcstudy.realdata.reading.lifetimes import read_lifetimes

_PRIORS = {"jeffreys": "inverse_gamma(0, 0)", "hartigan": "inverse_gamma(2, 0)"}
_OTHER_PRIORS = ("(2, 2)", "(3, 3)", "(1, 2)")
_POWERS = (1, 2)


def reproduce(found: Reproduction) -> None:
    rows = []
    for p in _POWERS:
        start = len(found.comparisons)
        rows += _printed_bayes_means(found, found.simulate(f"table-{p + 1}.toml"), p, start)
    columns = ["p", "stated prior", "n", "failures", "printed"]
    found.appendix.append(
        Table(
            [*columns, *(("exact mean under the prior", n) for n in ("stated", *_OTHER_PRIORS))],
            sorted(rows, key=lambda row: row[:2]),
            4,
            "Which priors the printed Bayes means fit",
        )
    )
    _guesses(found, found.simulate("guesses.toml"))
    found.tables.append(example_table(found))
    found.check_examples({})


def _printed_bayes_means(
    found: Reproduction, results: Results, p: int, start: int
) -> list[list[str]]:
    exact = results.summary("mean").set_index(["n", "failures", "method"]).exact
    rows = []
    for one in found.comparisons[start:]:
        n, m, method = (one.printed.keys[key] for key in ("n", "failures", "method"))
        if method.startswith("bayes") and one.printed.keys["measure"] == "mean":
            methods = [method, *(f"bayes {prior}" for prior in _OTHER_PRIORS)]
            means = [f"{exact[int(n), int(m), name]:.2f}" for name in methods]
            rows.append([str(p), method.split()[1], n, m, one.printed.text, *means])
    return rows


def _guesses(found: Reproduction, results: Results) -> None:
    risks = results.summary("risk")
    caption = (
        "Risk of shrinkage against the guess. Lines join exact values and points are simulated. "
        "Shrinkage wins where it is below the MLE; with Jeffreys's prior and p = 1 it is the MLE"
    )
    with found.drawing("guesses", caption, 2, 2) as grid:
        for row, p in zip(grid, _POWERS, strict=True):
            own = risks[risks.measure == f"risk:entropy({p})"]
            for axes, (m, cases) in zip(row, own.groupby("failures"), strict=True):
                methods = {"MLE": "mle"} | {
                    f"shrinkage, {prior.title()}": f"{prior} entropy({p})" for prior in _PRIORS
                }
                curves = [cases[cases.method == method] for method in methods.values()]
                for k, (label, curve) in enumerate(zip(methods, curves, strict=True)):
                    axes.plot(curve.ratio, curve.exact, label=label, **line(k))
                    axes.plot(curve.ratio, curve.value, **style.line_style(k) | {"linestyle": ""})
                mle, hartigan = curves[0].exact.to_numpy(), curves[-1].exact.to_numpy()
                axes.fill_between(
                    curves[0].ratio, mle, hartigan, hartigan < mle, interpolate=True,
                    color=line(2)["color"], alpha=0.15, label="Hartigan shrinkage wins",
                )  # fmt: skip
                axes.set(title=f"p = {p}, {m} failures", xlabel="guess / true scale", ylabel="risk")


def entropy_risk(slope: float, m: int, p: float) -> float:
    """Of the estimator slope * T, where T / scale is gamma(m). It is the same at every scale."""
    return float(slope**p * poch(m, p) - p * (math.log(slope) + digamma(m)) - 1)


def example_table(found: Reproduction) -> Table:
    data = found.path("waiting-times.csv")

    def estimate(method: str, **options: Any) -> float:
        fits = fit(data, "exponential2", method, known={"location": 0}, **options)
        return fits[0].estimates["scale"]

    m = round(read_lifetimes(data).failures.sum())
    total = m * estimate("mle")
    rows: dict[str, list[str]] = {}
    for p in _POWERS:
        loss = f"entropy({p})"
        estimates = {
            "mle": estimate("mle"),
            **{f"bayes {n}": estimate("bayes", prior=t, loss=loss) for n, t in _PRIORS.items()},
            **{n: estimate(n, loss=loss) for n in ("empirical-bayes", "empirical-shrinkage")},
        }
        # Neither prior has a scale, so each of these is a multiple of the total time on test.
        for method, value in estimates.items():
            risk = entropy_risk(value / total, m, p)
            rows.setdefault(method, [method]).extend([f"{value:.4f}", f"{risk:.6f}"])
    return Table(
        ["method", *((f"p = {p}", name) for p in _POWERS for name in ("estimate", "risk"))],
        list(rows.values()),
        title="Table 5. The waiting times: estimates of the scale, and their risks",
        notes=[
            f"From the {m} legible rows, with location 0. The paper's figures are of the whole "
            f"sample. The risk is the estimator's exact mean loss with {m} failures, which is the "
            "same at every true scale."
        ],
    )
