"""Bayes estimates and credible intervals. Losses and intervals share one set of draws."""

import numpy as np

from mcstudy import limits
from mcstudy.errors import located
from mcstudy.formulas.keys import Keys
from mcstudy.losses import Loss
from mcstudy.methods.base import Method, Setting, Work, estimates_of, status_where
from mcstudy.methods.bayes.posteriors import (
    Chain,
    Conjugate,
    Draws,
    Posterior,
    Summary,
    finite_or_nan,
)
from mcstudy.methods.bayes.priors import read_priors
from mcstudy.methods.intervals.wald import Limits
from mcstudy.methods.rates import rate_model
from mcstudy.methods.theory import exact_values
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.tails import tails
from mcstudy.records import Estimates, Status

KEYS = ("prior", "loss", "interval", "draws")
CHAIN_KEYS = ("burn_in", "min_ess")
DRAWS = 5000


def read_loss(keys: Keys, default: str = "squared") -> Loss:
    text = keys.text("loss", default)
    with located(".loss"):
        loss = Loss.parse(text)
    keys.note("loss", str(loss), default)
    return loss


def bayes_estimate(draws: np.ndarray, loss: Loss) -> np.ndarray:
    """For each row. Under general entropy it is NaN if a draw is not positive."""
    if loss.kind == "squared" or (loss.kind, loss.parameter) == ("entropy", -1):
        return draws.mean(axis=1)
    if loss.kind == "absolute":
        return np.median(draws, axis=1)
    terms = -loss.parameter * (draws if loss.kind == "linex" else np.log(draws))
    top = terms.max(axis=1, keepdims=True)
    terms -= top
    result = (np.log(np.exp(terms, out=terms).mean(axis=1)) + top[:, 0]) / -loss.parameter
    return (
        result if loss.kind == "linex" else np.where(draws.min(axis=1) > 0, np.exp(result), np.nan)
    )


def _left_out(count: int, level: float) -> int:
    return max(1, count - max(1, int(level * count + 1e-9)))


def equal_tailed(low: np.ndarray, high: np.ndarray, count: int, level: float) -> Limits:
    """From the `tails` of `count` draws."""
    k, share = divmod(max(0.0, (count + 1) * (1 - level) / 2 - 1), 1)
    lower, upper = (
        end[:, int(k)] + share * (end[:, int(k) + 1] - end[:, int(k)]) for end in (low, high)
    )
    return lower, upper


def shortest(low: np.ndarray, high: np.ndarray, count: int, level: float) -> Limits:
    """The HPD interval of Chen and Shao (1999)."""
    size = _left_out(count, level)
    low, high = low[:, :size], high[:, size - 1 :: -1]
    start, rows = (high - low).argmin(axis=1), np.arange(len(low))
    return low[rows, start], high[rows, start]


def _spread(draws: np.ndarray) -> np.ndarray:
    gaps = draws - draws.mean(axis=1, keepdims=True)
    return np.sqrt(np.square(gaps, out=gaps).sum(axis=1) / (draws.shape[1] - 1))


class Bayes(Method):
    """`se` is the posterior standard deviation."""

    def __init__(self, setting: Setting, keys: Keys, posterior: Posterior | None = None) -> None:
        self._setting, self._loss = setting, read_loss(keys)
        self._interval = keys.choice("interval", ("equal-tailed", "hpd", "none"), "equal-tailed")
        self._draws = keys.whole("draws", DRAWS, 50, limits.DRAWS)
        self._least_ess = keys.number("min_ess", 100, above=0)
        burn_in = keys.whole("burn_in", max(500, self._draws // 5), 0, limits.DRAWS)
        if posterior is None:
            priors = read_priors(
                keys, {name: setting.model.parameters[name] for name in setting.free}
            )
            posterior = Conjugate.find(rate_model(setting), priors) or Chain(
                setting, priors, burn_in
            )
        self._posterior, self._estimands = (
            posterior,
            setting.estimable(posterior.also, pointwise=False),
        )
        self._name = setting.stream_name(
            type(posterior).__name__, keys.read["prior"], self._draws, burn_in
        )
        exact: list[dict[str, float]] = []
        if isinstance(conjugate := posterior, Conjugate) and (m := setting.scheme.pivotal_failures):
            exact = exact_values(
                setting,
                conjugate.model,
                self._estimands,
                lambda e, total, _: conjugate.estimate(e, self._loss, m, total),
            )
        self.targets = setting.targets(self._estimands, exact)
        closed = bool(exact) and self._interval != "hpd" and all(exact)
        self.width = 0 if closed else 2 * self._draws

    def run(self, work: Work) -> Estimates:
        summaries = [self._summary(work, estimand) for estimand in self._estimands]
        columns = {name: [summary[name] for summary in summaries] for name in summaries[0]}
        if not isinstance(self._posterior, Chain):
            return estimates_of(self._posterior.status(work.samples), **columns)
        draws = self._drawn(work)
        assert draws.ess is not None
        poor = (draws.fit.status == Status.OK) & ~(draws.ess >= self._least_ess)
        status = status_where(poor, Status.POOR_CHAIN, draws.fit.status)
        return estimates_of(status, ess=[draws.ess] * len(summaries), **columns)

    def _drawn(self, work: Work) -> Draws:
        streams = work.streams.named(self._name)
        return work.once(
            self._name, lambda: self._posterior.draw(work.samples, streams, self._draws)
        )

    def _summary(self, work: Work, estimand: Estimand) -> Summary:
        level, key = self._setting.level, (self._name, estimand.text)

        def draws() -> np.ndarray:
            return work.once(key, lambda: estimand(self._drawn(work).fit.values))

        tailed = self._interval == "equal-tailed"
        found = self._posterior.closed_forms(
            estimand, work.samples, self._loss, level if tailed else None
        )
        if "estimate" not in found:
            found["estimate"] = finite_or_nan(bayes_estimate(draws(), self._loss))
        if "se" not in found:
            found["se"] = work.once((key, "se"), lambda: finite_or_nan(_spread(draws())))
        if "lower" not in found and self._interval != "none":
            size = _left_out(self._draws, level) + 1
            ends = work.once((key, size), lambda: tails(draws(), size))
            interval = equal_tailed if tailed else shortest
            found["lower"], found["upper"] = interval(*ends, self._draws, level)
        return found
