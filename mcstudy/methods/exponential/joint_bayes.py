"""The exact posterior of exponential lifetimes and censoring times with one location.

With inverse-gamma priors (a_j, b) on the two scales and a flat prior on the location, let B be b
plus the total time on test after the first time y1, and k = a_1 + a_2 + n - 1. Then
1 + n (y1 - location) / B is Pareto(k), and given the location each scale is inverse gamma. So the
draws are independent, and the moments of the parameters have closed forms.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.formulas.keys import Keys
from mcstudy.losses import Loss
from mcstudy.methods.base import Method, Setting, Work, status_where
from mcstudy.methods.bayes.conjugate import log_gamma_ratio, spread_from
from mcstudy.methods.bayes.draws import from_draws
from mcstudy.methods.bayes.method import Bayes, read_draws
from mcstudy.methods.bayes.posterior import Posterior, Request, Summary, from_moments
from mcstudy.methods.bayes.priors import read_priors
from mcstudy.methods.exponential.joint import CENSOR_NAMES, SCALES, fixed_location, joint_values
from mcstudy.models.estimands import Estimand
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples
from mcstudy.symbolic.expr import symbol
from mcstudy.symbolic.functions import expm1

_FAR = (1e30, 1e60)  # times the usual: between these, a formula's leading power is all that shows
_MARGIN = 1e-6  # an integrand that falls more slowly than this power is level, and diverges


@cache
def _joint_draws() -> Map:
    """The location and both scales, from an exponential variate and two gamma variates."""
    first, n, scale, k, exponential, *gammas = map(
        symbol, ["first", "n", "b", "k", "e", "g1", "g2"]
    )
    growth = scale * expm1(exponential / k)
    outputs = [first - growth / n, *((scale + growth) / gamma for gamma in gammas)]
    return Map(outputs, [first, n, scale, k], [exponential, *gammas])


class _JointPosterior(Posterior):
    also = CENSOR_NAMES

    def __init__(self, setting: Setting, keys: Keys) -> None:
        self._location = fixed_location(setting)
        priors = read_priors(keys, SCALES).values()
        if any(
            p.kind not in ("inverse_gamma", "flat") and (p.kind, p.a, p.b) != ("gamma", 0, 0)
            for p in priors
        ):
            raise InputError('.prior must be inverse gamma or flat, as in "inverse_gamma(3, 2)"')
        self._draws, burn_in = read_draws(keys)
        self._name = setting.stream_name(
            "_JointPosterior", keys.read["prior"], self._draws, burn_in
        )
        self.width = 2 * self._draws
        self._shapes = np.array([[-1.0 if prior.kind == "flat" else prior.a] for prior in priors])
        self._scales = np.array([[prior.b] for prior in priors])
        if self._location is None and self._scales[0] != self._scales[1]:
            raise InputError(
                ".prior: with an unknown location, give both priors the same second number"
            )

    def _updated(self, samples: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inverse gammas' shapes and scales, at the first time; and the location's exponent."""
        first = samples.time[:, :1] if self._location is None else self._location
        excess = ((samples.time - first) * (samples.failures + samples.withdrawn)).sum(axis=1)
        shapes = self._shapes + np.array([samples.failed, samples.units - samples.failed])
        return shapes, self._scales + excess, shapes[0] + shapes[1] - 1

    def summarise(
        self, work: Work, estimands: Sequence[Estimand], request: Request
    ) -> tuple[np.ndarray, list[Summary]]:
        samples, summaries = work.samples, []
        shapes, scales, k = self._updated(samples)
        proper = (shapes > 0).all(axis=0) & (scales > 0).all(axis=0)
        proper &= (k > 0) | (self._location is not None)

        def draws(estimand: Estimand) -> np.ndarray:
            return estimand(work.once(self._name, lambda: self._draw(work)))

        for e in estimands:
            known = self._closed_forms(e, samples, request.loss)
            summary = from_draws(work, (self._name, e.text), partial(draws, e), request, known)
            summaries.append(self._with_infinities(e, work, request.loss, summary))
        return status_where(~proper, Status.IMPROPER), summaries

    def draws(self, work: Work, estimands: Sequence[Estimand], count: int) -> list[np.ndarray]:
        values = self._draw(work)
        return [e(values)[0] for e in estimands]

    def _draw(self, work: Work) -> dict[str, Any]:
        samples, streams, count = work.samples, work.streams.named(self._name), self._draws
        shapes, scales, k = self._updated(samples)
        gammas = [streams.gamma(shapes[j], count, part=1 + 2 * j) for j in range(2)]
        if self._location is not None:
            drawn: list[Any] = [self._location, *(scales[:, :, None] / gammas)]
        else:
            params = np.stack([samples.time[:, 0], samples.units, scales[0], k], axis=1)
            drawn = [*_joint_draws()(params, np.array([streams.exponential(count), *gammas]))]
        return joint_values(*drawn)

    def _closed_forms(self, estimand: Estimand, samples: Samples, loss: Loss) -> Summary:
        if not estimand.parameter or not loss.powers:
            return {}
        shapes, scales, k = self._updated(samples)
        if estimand.parameter not in SCALES:
            if loss.powers != (1, 0) or self._location is not None:
                return {}
            shortfall = scales[0] / (samples.units * np.maximum(k - 1, 0))
            se = shortfall * np.sqrt(k / np.maximum(k - 2, 0))
            return {"estimate": samples.time[:, 0] - shortfall, "se": se}
        j = list(SCALES).index(estimand.parameter)

        def log_moment(q: float) -> np.ndarray:
            pareto = np.log1p(-np.minimum(q / k, 1)) if self._location is None else 0
            return log_gamma_ratio(shapes[j], -q) - pareto

        estimate = scales[j] * from_moments(loss.powers, *map(log_moment, loss.powers))
        return {"estimate": estimate, "se": scales[j] * spread_from(log_moment(1), log_moment(2))}

    def _with_infinities(self, e: Estimand, work: Work, loss: Loss, summary: Summary) -> Summary:
        """Each parameter has a power tail. An integrand that grows as fast in one diverges."""
        shapes, scales, k = self._updated(work.samples)
        first = work.samples.time[:, 0] if self._location is None else self._location
        far, usual = np.array(_FAR)[:, None] * scales[0], scales / np.maximum(shapes, 1)
        ways = [(shapes[0], (first, far, usual[1])), (shapes[1], (first, usual[0], far))]
        if self._location is None:
            ways.append((k, (first - far / work.samples.units, far, far)))
        estimate, se = summary["estimate"], summary["se"]
        for index, values in ways:
            g = e(joint_values(*values)) + np.zeros(far.shape)
            growth = np.log(g[1] / g[0]) / np.log(_FAR[1] / _FAR[0])
            growth = np.where(np.isinf(g[1]), np.inf, growth)
            se = np.where(2 * growth > index - _MARGIN, np.inf, se)
            if loss.kind == "linex":  # any growth at all beats a power tail
                runs = (growth > _MARGIN) & (loss.parameter * g[1] < 0)
                estimate = np.where(runs, -loss.parameter * np.inf, estimate)
            elif loss.powers:
                a, b = (np.where(q * growth > index - _MARGIN, np.inf, 0) for q in loss.powers)
                signed = np.sign(g[1]) if loss.powers == (1, 0) else 1
                lost = signed * from_moments(loss.powers, a, b)
                estimate = np.where((a + b > 0) & ~np.isnan(estimate), lost, estimate)
        return summary | {"estimate": estimate, "se": se}


def joint_bayes(setting: Setting, keys: Keys) -> Method:
    method = Bayes(setting, keys, _JointPosterior(setting, keys))
    if Loss.parse(keys.text("loss", "squared"), of_method=True).balance:
        raise InputError(".loss: a balanced loss goes with bayes: use another loss")
    return method
