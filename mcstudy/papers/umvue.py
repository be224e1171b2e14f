"""The MLE and the UMVUE of a Weibull with known shape: tables 1 to 3, and figure 1."""

import numpy as np
from scipy.special import kolmogorov

from mcstudy.api.fitting import fit
from mcstudy.api.results import Results
from mcstudy.formulas.keys import Keys
from mcstudy.methods.exponential.sufficient import Umvue
from mcstudy.methods.testing.goodness import kolmogorov_smirnov
from mcstudy.methods.testing.selection import criterion
from mcstudy.output import style
from mcstudy.papers.examples import all_times, setting_for, side_by_side
from mcstudy.papers.reproduction import Reproduction, line
from mcstudy.realdata.reading.lifetimes import read_lifetimes
from mcstudy.sampling.samples import Samples

_PRINTED_SHAPE = 4.932369  # the paper's value of Menon's estimate, which its table 3 takes as known
_LABELS = {"umvue": "UMVUE", "mle": "MLE"}


def reproduce(found: Reproduction) -> None:
    _draw_errors(found, found.simulate("study.toml"))
    _example(found)


def _draw_errors(found: Reproduction, results: Results) -> None:
    errors = results.summary("mse", where={"estimand": "rate"})
    caption = "Figure 1. MSE of the estimators of the rate: exact (lines) and simulated (points)"
    with found.drawing("rate-mse", caption, 2, 2) as grid:
        for axes, ((shape, rate), cases) in zip(
            grid.flat, errors.groupby(["shape", "rate"]), strict=True
        ):
            for k, (method, label) in enumerate(_LABELS.items()):
                own = cases[cases.method == method]
                axes.plot(own.n, own.exact, label=label, **line(k))
                axes.plot(own.n, own.value, **style.line_style(k) | {"linestyle": ""})
            axes.set(title=f"shape {shape:g}, rate {rate:g}", xlabel="n", ylabel="MSE", ylim=0)


def _curves(x: np.ndarray, at: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each method's density and distribution function at `at`, from the sample `x`."""
    known = {"shape": _PRINTED_SHAPE}
    law = fit(x, "weibull", known=known)[0].distribution
    assert law
    # The UMVUE's curves belong to no Weibull, so a fit has no distribution to give them.
    setting = setting_for("weibull", len(x), {"pdf": "pdf(x)", "cdf": "cdf(x)"}, known)
    umvue, total = Umvue(setting, Keys({}, ())), np.sum(x**_PRINTED_SHAPE)
    with np.errstate(all="ignore"):
        pdf, cdf = (umvue.rule(estimand, total, at) for estimand in setting.estimands)
    return {"umvue": (pdf, cdf), "mle": (law.pdf(at), law.cdf(at))}


def _example(found: Reproduction) -> None:
    x = all_times(read_lifetimes(found.path("glass-fibres.csv")))
    n, samples = len(x), Samples.single(x, np.ones(len(x)), np.zeros(len(x)))
    values = {}
    for method, (pdf, cdf) in _curves(x, x).items():
        loglik, ks = np.log(pdf).sum(keepdims=True), kolmogorov_smirnov(1 - cdf[None], samples)[0]
        rate = fit(x, "weibull", method, known={"shape": _PRINTED_SHAPE}, estimands="1/scale")[0]
        values[f"glass-fibres shape={_PRINTED_SHAPE}", method] = {
            "rate": rate.estimates["1/scale"],
            "loglik": loglik[0],
            **{kind: criterion(kind, loglik, 1, samples.units)[0] for kind in ("aic", "bic")},
            "ks": ks,
            "ks_p_asymptotic": kolmogorov(np.sqrt(n) * ks),
        }
    menon = fit(x, "weibull", "menon")[0].estimates["shape"]
    found.check_examples(values | {("glass-fibres", "menon"): {"shape": menon}})
    note = f"Menon's estimate of the shape from our copy of the data is {menon:.6f}."
    found.tables.append(
        side_by_side(values, f"Table 3. The glass fibres, with shape {_PRINTED_SHAPE}", [note])
    )

    at = np.linspace(0.4, 2.4, 300)
    with found.drawing("glass-fibres", "The glass fibres, with both fitted curves", 1, 2) as grid:
        density, distribution = grid.flat
        density.hist(x, 12, density=True, color="#D9D9D9", edgecolor="white")
        distribution.ecdf(x, color="black", label="data")
        for k, (method, (pdf, cdf)) in enumerate(_curves(x, at).items()):
            density.plot(at, pdf, label=_LABELS[method], **line(k))
            distribution.plot(at, cdf, **line(k))
        density.set(xlabel="strength", ylabel="density")
        distribution.set(xlabel="strength", ylabel="distribution function")
