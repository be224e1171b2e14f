"""Runs one method on given samples, and holds the SciPy pieces that the tests compare with."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from families.references import CATALOGUE
from scipy import optimize

from mcstudy.families.family import Family
from mcstudy.formulas.keys import Keys
from mcstudy.methods.base import Setting, Work
from mcstudy.methods.catalogue import METHODS
from mcstudy.models.estimands import Estimand
from mcstudy.models.model import Model
from mcstudy.numerics.streams import Streams
from mcstudy.records import STATUS_NAMES
from mcstudy.sampling.observed import observed_scheme
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.catalogue import SCHEMES, TrueLaw
from mcstudy.study.loading import load_study

WEIBULL = {"family": "weibull", "shape": 1.5, "scale": 2}
DESIGNS = {
    "complete": {"n": 25},
    "type2": {"censoring": "type2", "n": 25, "failures": 16},
    "type1": {"censoring": "type1", "n": 25, "time": 2},
    "double": {"censoring": "double", "n": 25, "skipped": 4, "failures": 20},
    "random": {"censoring": "random", "n": 30, "censored": 0.3},
    "progressive": {"censoring": "progressive", "removals": "3, 0*6, 2, 2, 0*5, 4"},
    "staged": {"censoring": "progressive_type1", "n": 30, "times": [1, 2, 3], "removals": [4, 3]},
}


@dataclass(frozen=True)
class Data:
    family: Family
    scheme: Scheme
    samples: Samples

    def fit(self, name="mle", estimands=(), known=None, family=None, level=0.95, **options):
        """Each column as (samples, targets), and the statuses by name."""
        family = CATALOGUE.find(family) if family else self.family
        names = tuple(family.parameters)
        extra = ("censor_scale",) if name.startswith("joint") else ()
        aims = tuple(Estimand(e, e, family, names + extra, {}, None) for e in estimands or names)
        setting = Setting(Model.of(family), known or {}, self.scheme, level, aims, CATALOGUE.find)
        with np.errstate(all="ignore"):
            method = METHODS[name].build(setting, Keys(options, METHODS[name].keys))
            found = method.run(Work(self.samples, Streams.of("method", 0, len(self.samples))))
        columns = {column: values.T for column, values in found.columns.items()}
        return SimpleNamespace(status=[STATUS_NAMES[s] for s in found.status], **columns)

    def scaled(self, factor):
        return replace(
            self, samples=replace(self.samples, given_time=self.samples.time * factor, logs=None)
        )

    def __iter__(self):
        """Each sample as the times of its failures, of its withdrawals, and of unseen failures."""
        for row in range(len(self.samples)):
            one = self.samples.take(slice(row, row + 1))
            times = [np.repeat(one.time[0], count.astype(int)) for count in one.counts[0]]
            yield (*times, np.empty(0))[:3]


def drawn(design, family="weibull", values=(1.5, 2), count=2):
    """`values` may have a row for each sample."""
    family, params = CATALOGUE.find(family), np.array(values, dtype=float, ndmin=2)
    table = dict(DESIGNS[design] if isinstance(design, str) else design)
    entry = SCHEMES[table.pop("censoring", "none")]
    scheme = entry.build(Keys(table, entry.keys), TrueLaw(family, params[:1], CATALOGUE.find))
    return Data(family, scheme, scheme.draw(family, params, Streams.of("data", 0, count)))


def observed(failures, withdrawn=(), family="weibull"):
    """Real data, with ties gathered into counts."""
    time = np.unique([*failures, *withdrawn])
    counts = (np.equal.outer(time, np.array(own)).sum(axis=1) for own in (failures, withdrawn))
    samples = Samples.single(time, *counts)
    return Data(CATALOGUE.find(family), observed_scheme(samples)[0], samples)


def study(model, sample, method, **settings):
    return load_study({"model": model, "sample": sample, "method": method, **settings})


def hazard(x, shape, scale):
    """The Weibull's cumulative hazard."""
    return (x / scale) ** shape


def cdf(x, *values):
    return -np.expm1(-hazard(x, *values))


def log_pdf(x, shape, scale):
    return np.log(shape / x * hazard(x, shape, scale)) - hazard(x, shape, scale)


def log_likelihood(sample, shape, scale):
    """The Weibull's; the parameters may be arrays."""
    (failed, withdrawn, unseen), values = sample, [np.expand_dims(v, -1) for v in (shape, scale)]
    return (
        log_pdf(failed, *values).sum(-1)
        - hazard(withdrawn, *values).sum(-1)
        + np.log(cdf(unseen, *values)).sum(-1)
    )


def argmax(objective, start=(1.5, 2)):
    """Over positive parameters."""
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda u: -objective(*np.exp(u)),
            np.log(start) + 0.01,
            method="Nelder-Mead",
            options={"xatol": 1e-8, "fatol": 1e-12, "maxfev": 3000},
        )
    return np.exp(found.x)


def weibull_mle(sample):
    return argmax(lambda *values: log_likelihood(sample, *values))


def slopes(function, at, step=1e-4):
    """Derivatives along a new first axis, by central differences."""
    moves = np.diag(step * np.abs(at))
    return np.array([(function(at + h) - function(at - h)) / (2 * h.sum()) for h in moves])


def covariance(objective, at):
    return np.linalg.inv(-slopes(lambda p: slopes(lambda q: objective(*q), p), at))


def assert_share(hits, share):
    """To within four standard errors."""
    error = np.sqrt(share * (1 - share) / len(hits))
    assert np.abs(np.mean(hits, axis=0) - share).max() < 4 * error
