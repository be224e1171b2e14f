"""Every kind of observation, and several populations, through the one likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from methods.harness import Data, argmax, covariance
from numpy.testing import assert_allclose
from scipy import stats

from mcstudy.errors import InputError
from mcstudy.families.catalogue import built_in
from mcstudy.families.domains import POSITIVE, REAL
from mcstudy.families.population import Population
from mcstudy.likelihood.objective import log_likelihood
from mcstudy.methods.base import Setting
from mcstudy.methods.estimators.mle import mle
from mcstudy.models.model import Model
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.sections import Kind, Section
from mcstudy.symbolic.expr import symbol
from mcstudy.symbolic.functions import exp

LAWS = {
    "weibull": stats.weibull_min,
    "gamma": stats.gamma,
    "loglogistic": stats.fisk,
}


def scheme_of(samples):
    scheme = Scheme()
    scheme.units, scheme.sections = int(samples.units[0]), samples.sections
    return scheme


def data_of(family, *bounds, **more):
    samples = Samples.from_bounds(*bounds, origin=0, **more)
    return Data(built_in(family), scheme_of(samples), samples)


def inspected(family, unit, seed=1, n=200):
    """A third are seen exactly, and the others at inspections that leave both ends open."""
    life = LAWS[family](2, scale=3).rvs(n, random_state=seed)
    edges = np.r_[0, np.quantile(life, [0.1, 0.3, 0.6, 0.85]), np.inf]
    after, exact = np.searchsorted(edges, life), np.arange(n) % 3 == 0
    return (unit * np.where(exact, life, edges[after + k]) for k in (-1, 0))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("family", ["weibull", "gamma", "loglogistic"])
def test_interval_and_left_censoring_agree_with_scipy(family, unit):
    lower, upper = inspected(family, 1)
    censored = stats.CensoredData(interval=np.c_[np.where(lower > 0, lower, -np.inf), upper])

    def reference(shape, scale):
        law, exact = LAWS[family](shape, scale=scale), lower == upper
        chance = law.cdf(upper[~exact]) - law.cdf(lower[~exact])
        return law.logpdf(lower[exact]).sum() + np.log(chance).sum()

    best = argmax(reference)
    assert_allclose(LAWS[family].fit(censored, floc=0)[::2], best, rtol=1e-3)
    found = data_of(family, *inspected(family, unit)).fit()
    assert found.status == ["ok"]
    assert_allclose(found.estimate[0] / [1, unit], best, rtol=1e-6)
    se = np.sqrt(np.diag(covariance(reference, best)))
    assert_allclose(found.se[0] / [1, unit], se, rtol=1e-4)


@pytest.mark.parametrize("family", ["weibull", "gamma", "loglogistic"])
def test_late_entry_agrees_with_scipy(family):
    rng, law = np.random.default_rng(2), LAWS[family]
    entry, life = np.maximum(rng.uniform(-1, 3, 300), 0), law(2, scale=3).rvs(300, random_state=rng)
    entry, life = entry[life > entry], life[life > entry]
    time, failed = np.minimum(life, entry + 4), life < entry + 4

    def reference(shape, scale):
        one = law(shape, scale=scale)
        return (np.where(failed, one.logpdf(time), one.logsf(time)) - one.logsf(entry)).sum()

    data = data_of(family, time, np.where(failed, time, np.inf), entry=entry)
    assert data.samples.units == len(time)
    assert_allclose(data.fit().estimate[0], argmax(reference), rtol=1e-6)
    value = log_likelihood(Model.of(data.family), {"shape": 1.3, "scale": 2.0}, data.samples)
    assert_allclose(value, reference(1.3, 2), rtol=1e-12)


def test_the_units_at_risk_under_late_entry():
    samples = Samples.from_bounds([2, 3, 5], [2, np.inf, 5], entry=[0, 2, 1], origin=0)
    assert samples.at_risk[samples.failures > 0].tolist() == [2, 1]


@pytest.mark.parametrize("bounds", [(1e-9, 1.001e-9), (30, 30.001), (1e-9, 30)])
def test_an_interval_keeps_its_digits_in_both_tails(bounds):
    samples = Samples.from_bounds(*np.transpose([bounds]))
    found = log_likelihood(Model.of(built_in("weibull")), {"shape": 2.0, "scale": 1.0}, samples)
    low, high = np.square(bounds)
    assert_allclose(found, -low + np.log(-np.expm1(low - high)), rtol=1e-11, atol=1e-25)


@pytest.mark.parametrize("method", ["mps", "ls", "moments", "umvue"])
def test_a_method_refuses_a_kind_that_it_does_not_understand(method):
    with pytest.raises(InputError, match="cannot serve interval censoring"):
        data_of("weibull", [1, 2, 3], [2, 4, 3]).fit(method)


def test_two_populations_with_a_shared_shape_and_a_covariate():
    parameters = {"shape": POSITIVE, "scale": POSITIVE, "slope": REAL}
    load, own = symbol("load"), Model(parameters, (), None).symbols
    loaded = Population(built_in("gamma"), {"scale": own["scale"] * exp(own["slope"] * load)})
    model = Model(parameters, (Population(built_in("weibull")), loaded), "two", (load,))
    rng = np.random.default_rng(3)
    loads, second = rng.uniform(0, 2, 120), np.arange(120) % 2 == 1
    life = np.where(second, rng.gamma(2, 3 * np.exp(0.5 * loads)), 3 * rng.weibull(2, 120))
    order = np.argsort(life)
    life, loads, second = life[order], loads[order], second[order]

    def reference(shape, scale, slope):
        gamma = stats.gamma.logpdf(life, shape, scale=scale * np.exp(slope * loads))
        return np.where(second, gamma, stats.weibull_min.logpdf(life, shape, scale=scale)).sum()

    first = Samples.single(life, ~second, 0 * life)
    samples = replace(
        first,
        counts=np.concatenate([first.counts, second[None, None]], axis=1),
        sections=(*first.sections, Section(Kind.EXACT, 1)),
        columns={"load": loads[None]},
    )
    fit = mle(Setting(model, {}, scheme_of(samples), 0.95, (), None))(samples)
    best = argmax(reference, (2, 3, 0.5))
    assert_allclose([fit.values[name][0] for name in parameters], best, rtol=1e-6)
    assert_allclose(log_likelihood(model, fit.values, samples), reference(*best), rtol=1e-10)
