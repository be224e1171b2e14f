"""The two-parameter exponential under random censoring: four claims, and two examples."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mcstudy.api.results import Results
from mcstudy.formulas.keys import Keys
from mcstudy.measures.catalogue import MEASURES
from mcstudy.methods.base import Setting, Work
from mcstudy.methods.catalogue import METHODS
from mcstudy.methods.testing.selection import criterion
from mcstudy.numerics.streams import Streams
from mcstudy.output.content import Entry
from mcstudy.output.table import Table
from mcstudy.papers.examples import ks_p_value, setting_for, side_by_side
from mcstudy.papers.reproduction import Reproduction, line
from mcstudy.realdata.fitting.models import JointModel
from mcstudy.realdata.reading.lifetimes import read_lifetimes
from mcstudy.sampling.samples import Samples

if TYPE_CHECKING:
    import pandas as pd

_BRAKE_PADS_FAILED = 31
_MODELS = {"with location": "exponential2", "without location": "exponential"}
_LOSSES = {"squared": "squared", "entropy": "entropy(1)", "precautionary": "entropy(-2)"}
_Z = 1.96  # the paper's rounding of the normal quantile
_ERRORS = 3
_PRIOR = ("a1", "a2", "b")
_WITH_INTERVALS = ("mle", "informative squared", "vague squared")


class _Claim(NamedTuple):
    words: str
    method: str
    measure: str
    low: float = -np.inf
    high: float = np.inf

    @property
    def test(self) -> str:
        ends = (("above", self.low), ("below", self.high))
        limits = " and ".join(f"{side} {end:g}" for side, end in ends if np.isfinite(end))
        return f"{self.measure} {limits}"


_CLAIMS = (
    _Claim("The MLE is nearly unbiased", "mle", "rel_bias", -0.05, 0.05),
    *(_Claim("Coverage is nominal", method, "coverage", 0.94, 0.96) for method in _WITH_INTERVALS),
    _Claim("Informative Bayes has the lower MSE", "informative squared", "mse_ratio", high=1),
    _Claim("The MLE of test time beats max y", "longest-time", "mse_ratio", low=1),
)


def reproduce(found: Reproduction) -> None:
    results = found.simulate("study.toml")
    found.tables[:0] = claims(results.summary([claim.measure for claim in _CLAIMS]))
    _simulation_tables(found, results)
    _examples(found)


def claims(summary: "pd.DataFrame") -> list[Table]:
    """The verdicts, then the figures behind them: each estimand's mean over the cells."""
    verdicts, evidence = [], {}
    for claim in _CLAIMS:
        own = summary[(summary.method == claim.method) & (summary.measure == claim.measure)]
        own = own.assign(variance=own.mcse**2).groupby("estimand", sort=False, observed=True)
        mean, error = own.value.mean(), np.sqrt(own.variance.sum()) / own.size()
        excess = np.maximum(claim.low - mean, mean - claim.high)
        missed = excess > _ERRORS * error
        verdict = "holds" if (excess < 0).all() else "holds within Monte Carlo error"
        if missed.any():
            verdict = f"fails for {missed.sum()} of {len(mean)} estimands"
        verdicts.append([claim.words, claim.method, claim.test, verdict])
        evidence[MEASURES[claim.measure].heading, claim.method] = {
            name: Entry(f"{mean[name]:z.3f}", f"{error[name]:.3f}", marks="a" * int(missed[name]))
            for name in mean.index
        }
    rows = [
        [name, *(column.get(name, "-") for column in evidence.values())]
        for name in dict.fromkeys(summary.estimand)
    ]
    return [
        Table(
            ["claim", "method", "our test", "verdict"],
            verdicts,
            2,
            "The paper's four claims",
            notes=["Tested on the means in the next table. The priors and thresholds are ours."],
        ),
        Table(
            ["estimand", *evidence],
            rows,
            title="The evidence: means over the cells",
            notes=["Monte Carlo standard errors in brackets. MSE ratios are to the MLE."],
            footnotes=[("a", f"Misses our test by over {_ERRORS} Monte Carlo errors.")],
        ),
    ]


def _simulation_tables(found: Reproduction, results: Results) -> None:
    for estimand in results._design.estimand_formulas:
        where = {"estimand": estimand}
        found.appendix += [
            results.table(
                title=f"Mean and MSE of {estimand}",
                rows=[*_PRIOR, "method"],
                columns=["location", "measure"],
                measures=["mean", "mse"],
                where=where,
            ),
            results.table(
                title=f"Intervals for {estimand}",
                rows=[*_PRIOR, "location"],
                columns=["method", "measure"],
                measures=["width", "coverage"],
                where=where | {"method": _WITH_INTERVALS},
            ),
        ]
    ratios = results.summary("mse_ratio")
    ratios = ratios[~ratios.method.str.contains("entropy|longest|mle")]
    estimands = list(dict.fromkeys(ratios.estimand))
    caption = "MSE of each method divided by the MLE's, with a point for each cell"
    with found.drawing("mse-ratios", caption, 3, 3, sharey=True) as grid:
        for axes, estimand in zip(grid.flat, estimands, strict=True):
            own = ratios[ratios.estimand == estimand]
            for k, (method, cases) in enumerate(own.groupby("method", sort=False, observed=True)):
                label = [str(method).removesuffix(" squared")] * len(cases)
                axes.plot(cases.value, label, "o", color=line(k)["color"], alpha=0.5)
            axes.axvline(1, color="#555555", linewidth=0.8)
            axes.set(title=estimand, xlabel="MSE / MSE of the MLE")
        grid[0, 0].invert_yaxis()


def _samples(found: Reproduction) -> dict[str, Samples]:
    melanoma, pads = (read_lifetimes(found.path(f"{n}.csv")) for n in ("melanoma", "brake-pads"))
    # Which pads were censored is not legible, and only the count matters: each has a share.
    share = _BRAKE_PADS_FAILED / pads.failures.sum()
    return {
        "melanoma": Samples.single(melanoma.time, melanoma.failures, melanoma.withdrawn),
        "brake-pads": Samples.single(pads.time, share * pads.failures, (1 - share) * pads.failures),
    }


def _columns(
    method: str, setting: Setting, samples: Samples, **options: object
) -> dict[str, dict[str, float]]:
    """By column, then by estimand."""
    built = METHODS[method].build(setting, Keys(options, METHODS[method].keys))
    names = [target.name for target in built.targets]
    columns = built.run(Work(samples, Streams.of("example", 0, 1))).columns
    return {c: dict(zip(names, rows[:, 0].tolist(), strict=True)) for c, rows in columns.items()}


def _setting(family: str, samples: Samples) -> Setting:
    located = family == "exponential2"
    formulas = {name: name for name in ("location",) * located + ("scale", "censor_scale")}
    formulas["rate"] = rate = "1/scale + 1/censor_scale"
    formulas["ett"] = f"harmonic(n)/({rate})" + " + location" * located
    return setting_for(family, round(samples.units[0]), formulas, {})


def _classical(setting: Setting, samples: Samples) -> dict[str, float]:
    fit = _columns("joint-mle", setting, samples)
    estimates, n = fit["estimate"], setting.scheme.units
    values = estimates | {"longest_time": float(samples.time[0, -1])}
    if "location" in estimates:
        values |= {f"location_{end}": fit[end]["location"] for end in ("lower", "upper")}
    for name in ("scale", "censor_scale"):
        values[f"{name}_lower"] = estimates[name] - _Z * fit["se"][name]
        values[f"{name}_upper"] = estimates[name] + _Z * fit["se"][name]
    model = JointModel(setting, {})
    loglik = model.log_likelihood(estimates, samples)
    values["negative_loglik"] = -float(loglik[0])
    for kind in ("aic", "bic"):
        values[kind] = float(criterion(kind, loglik, len(model.free), samples.units)[0])
    values["ks"] = float(model.statistics(estimates, samples)["ks"][0])
    return values | {"ks_p": ks_p_value(values["ks"], n)}


def _bayes(setting: Setting, samples: Samples) -> dict[str, float]:
    """With a location the paper names no loss, so no value of ours stands for its estimates."""
    if "location" not in setting.family.parameters:
        means = _columns("joint-bayes", setting, samples, prior="flat")["estimate"]
        return {f"bayes_{name}": means[name] for name in ("scale", "censor_scale")}
    values: dict[str, float] = {}
    for word, loss in _LOSSES.items():
        options = {"prior": "inverse_gamma(0, 0)", "loss": loss, "draws": 100_000}
        found = _columns("joint-bayes", setting, samples, **options)["estimate"]
        values |= {f"bayes_{n}, {word}": found[n] for n in ("location", "scale", "censor_scale")}
    return values


def _examples(found: Reproduction) -> None:
    data = _samples(found)
    values = {}
    for case, samples in data.items():
        for model, family in _MODELS.items():
            setting = _setting(family, samples)
            with np.errstate(all="ignore"):
                values[case, model] = _classical(setting, samples) | _bayes(setting, samples)
    found.check_examples(values)
    notes = [
        "The rate is that of the recorded times. With a location, the "
        "Bayes estimates use the non-informative prior and 100,000 draws; one is undefined if a "
        "draw is not positive. Without, they are posterior means under flat priors."
    ]
    found.tables.append(side_by_side(values, "Tables 9 to 12. The two examples", notes))
    caption = "The recorded times of the two examples, and their fitted laws"
    with found.drawing("examples", caption, 1, 2) as grid:
        for axes, (case, samples) in zip(grid.flat, data.items(), strict=True):
            time, ended = samples.time[0], samples.counts[0].sum(axis=0)
            axes.ecdf(time, ended, color="black", label="recorded times")
            x = np.linspace(0, 1.1 * time[-1], 400)
            for k, model in enumerate(_MODELS):
                fit = values[case, model]
                cdf = -np.expm1(-fit["rate"] * np.maximum(x - fit.get("location", 0), 0))
                axes.plot(x, cdf, label=model, **line(k))
            axes.set(title=case, xlabel="time", ylabel="distribution function")
