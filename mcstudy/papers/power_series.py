"""The inverse Weibull power series: table 3.1, its plots, and a simulation of our own."""

import numpy as np

from mcstudy.api.fitting import fit
from mcstudy.api.results import Results
from mcstudy.output import style
from mcstudy.output.content import Entry, Name
from mcstudy.output.digits import rounded
from mcstudy.output.plots.canvas import log_scale
from mcstudy.output.table import Table
from mcstudy.papers import power_series_laws
from mcstudy.papers.reproduction import Plot, Reproduction
from mcstudy.realdata.fitting.fits import Fits

_OWN = {"IWP": "iw_poisson", "IWG": "iw_geometric", "IWL": "iw_logarithmic"}
_MODELS = {
    "guinea-pigs": (
        "IW",
        "Kw-GHN",
        "GHN",
        "HN",
        "Weibull",
        "NH",
        "GIW",
        "ENH",
        "EEB",
        "EWP",
        *_OWN,
    ),
    "toy-prices": ("IW", "Weibull", "NH", "GIW", "ENH", "EEB", "EWP", *_OWN),
}
_DRAWN = ("IW", "Weibull", *_OWN)
_STATISTICS = {"loglik": "loglik", "aic": "AIC", "bic": "BIC", "w_star": "W*", "a_star": "A*"}


def reproduce(found: Reproduction) -> None:
    table_3_1(found)
    power_series_laws.reproduce(found)
    _simulation(found, found.simulate("study.toml"))


def _fit(found: Reproduction, case: str, models: tuple[str, ...]) -> Fits:
    return fit(
        found.path(f"{case}.csv"),
        [_OWN.get(model, model) for model in models],
        define=found.path("families.toml"),
        known={"EEB.m": "n"} if "EEB" in models else None,
    )


def table_3_1(found: Reproduction) -> None:
    values = {}
    for case, models in _MODELS.items():
        rows: list[list[str | Entry]] = []
        footnotes: list[tuple[str, str]] = []
        for model, one in zip(models, _fit(found, case, models), strict=True):
            # Where there is no maximum, a fit's log-likelihood is only the limit that it nears.
            statistics = {s: getattr(one, s) if one.distribution else np.nan for s in _STATISTICS}
            values[case, model] = one.estimates | statistics
            mark = "" if one.status == "ok" else "abcdefghijklm"[len(footnotes)]
            footnotes += [(mark, one.message)] if mark else []
            estimates = ", ".join(
                f"{name} = {v:.5g}" for name, v in one.estimates.items() if not np.isnan(v)
            )
            shown = [
                Entry(rounded(value, 4 if "star" in s else 3), best=s == "aic" and one.rank == 1)
                for s, value in statistics.items()
            ]
            rows.append([model, *shown, Entry(one.status, marks=mark), Name(estimates)])
        found.tables.append(
            Table(
                ["model", *_STATISTICS.values(), "status", "estimates"],
                rows,
                title=f"Table 3.1. Maximum-likelihood fits to the {case} data",
                notes=["In bold: the least AIC."],
                footnotes=footnotes,
            )
        )
        _draw_fits(found, case)
    found.check_examples(values)


def _draw_fits(found: Reproduction, case: str) -> None:
    fits = _fit(found, case, _DRAWN)
    for kind, words in (
        ("ttt", "Scaled total time on test of the {} data"),
        ("survival", "Kaplan-Meier estimate for the {} data, with fitted survival functions"),
    ):
        found.plots.append(Plot(f"{case}-{kind}", words.format(case), fits.plot(kind)))


def _simulation(found: Reproduction, results: Results) -> None:
    found.appendix += [
        results.table(
            title=f"Our simulation: {family}",
            rows=["censored", "n", "estimand"],
            columns=["method", "measure"],
            measures=["bias", "median_bias", "mse", "coverage"],
            where={"family": family},
        )
        for family in power_series_laws.SERIES
    ]
    shares = results.summary("boundary_rate", where={"method": "em", "estimand": "theta"})
    caption = "Share of EM fits whose maximum is on the boundary, with 95% Monte Carlo intervals"
    with found.drawing("boundary", caption, 1, 4, sharey=True) as grid:
        for axes, family in zip(grid.flat, power_series_laws.SERIES, strict=True):
            own = shares[shares.family == family]
            for k, (censored, cases) in enumerate(own.groupby("censored")):
                label = f"{censored:.0%} censored"
                axes.errorbar(
                    cases.n, cases.value, 1.96 * cases.mcse, label=label, **style.line_style(k)
                )
            log_scale(axes, "x", own.n.min(), own.n.max())
            axes.set(title=family, xlabel="n")
        grid[0, 0].set(ylabel="share on the boundary", ylim=0)
