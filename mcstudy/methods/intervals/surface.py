"""The profile log-likelihood of one or two parameters, on a grid, for drawing.

At each point the others are estimated afresh, by the search that `mle` makes with those parameters
known. The likelihood-ratio region for k of them is where the profile is within half the quantile of
chi-square(k) of its maximum: Meeker and Escobar (1998), Statistical Methods for Reliability Data,
section 8.3.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mcstudy.errors import InputError
from mcstudy.likelihood.objective import log_likelihood
from mcstudy.methods.base import Setting
from mcstudy.methods.estimators.mle import maximised_log_likelihood, mle, newton_mle
from mcstudy.records import FIRST_FAILURE, STATUS_NAMES, Status
from mcstudy.sampling.samples import Samples

_CURVE_POINTS = 81
# Along the first of two parameters and across it, without and with others to estimate.
_DIRECT_POINTS, _SEARCHED_POINTS = (81, 41), (41, 21)
_MARGIN = 1.3  # of the drop at the region's edge: the grid goes on until the fall is this much
_NEAREST, _FURTHEST = 1e-12, 300.0  # steps from the estimate, as multiples of its own size
_NEAR_END = 1e-3  # of the way to a finite end of the range: there a level profile is cut off
_BISECTIONS = 15  # of the log of the step, which then is right to about 0.1%
_WIDE = 30.0  # a positive range whose ends differ by this factor is spaced by its logs


def drop(level: float, count: int) -> float:
    """From the maximum to the edge of the region for `count` parameters."""
    from scipy.special import gammaincinv

    return float(gammaincinv(count / 2, level))


class Surface:
    """Of one sample. `estimates` and `peak` are those of maximum likelihood."""

    def __init__(self, setting: Setting, samples: Samples) -> None:
        self._setting, self._samples = setting, samples
        fit = mle(setting)(samples)
        self.estimates = {name: float(np.ravel(fit.values[name])[0]) for name in setting.free}
        if fit.status[0] >= FIRST_FAILURE or np.isnan([*self.estimates.values()]).any():
            status = STATUS_NAMES[Status(int(fit.status[0]))]
            raise InputError(f"the likelihood has no single maximum to draw around ({status})")
        self.peak = float(maximised_log_likelihood(setting, replace(fit, ridge=None), samples)[0])
        # With an end of the support unknown, the likelihood ratio is not chi-square.
        self.is_regular = not newton_mle(setting).space.thresholds
        self._spans: dict[tuple[str, float], np.ndarray] = {}

    def grid(self, names: Sequence[str], level: float) -> tuple[list[np.ndarray], np.ndarray]:
        """Points that span the `level` region of one or two parameters, and the profile at them.

        With two, each array has a row for each value of the first. A row's values of the second
        lie about the best one there, so that the points follow a narrow ridge.
        """
        fall, first = _MARGIN * drop(level, len(names)), names[0]
        if len(names) == 1:
            values = self._axis(first, fall, _CURVE_POINTS)
            return [values], self._heights(first, values)
        second, rows = names[1], []
        along, across = _SEARCHED_POINTS if len(self._setting.free) > 2 else _DIRECT_POINTS
        span = self._span(second, fall)
        for value in self._axis(first, fall, along):
            try:
                section = Surface(self._holding(first, value), self._samples)
            except InputError:
                continue
            ends = np.clip([section._end(second, fall, limit) for limit in span], *span)
            values = self._spacing(second, span)(*ends, across)
            rows.append([np.full(across, value), values, section._heights(second, values)])
        if len(rows) < 2:
            raise InputError(f"with {first} held, the likelihood has no maximum to draw around")
        x, y, heights = np.moveaxis(np.array(rows), 1, 0)
        return [x, y], heights

    def is_wide(self, name: str, values: np.ndarray) -> bool:
        """Whether they are spaced by their logs, which would crowd a peak near the greatest."""
        low, high = values.min(), values.max()
        return bool(low > 0 and high > _WIDE * low and high > 2 * self.estimates[name])

    def _spacing(self, name: str, span: np.ndarray) -> Callable[..., np.ndarray]:
        return np.geomspace if self.is_wide(name, span) else np.linspace

    def _holding(self, name: str, value: float) -> Setting:
        return replace(self._setting, known=self._setting.known | {name: float(value)})

    def _heights(self, name: str, values: np.ndarray) -> np.ndarray:
        """-inf where the data are impossible, and NaN where a search fails."""
        setting, samples = self._setting, self._samples
        if len(setting.free) > 1:
            return np.array([_greatest(self._holding(name, value), samples) for value in values])
        model, known = setting.model, setting.known
        return np.array([log_likelihood(model, known | {name: v}, samples)[0] for v in values])

    def _axis(self, name: str, fall: float, size: int) -> np.ndarray:
        """The estimate is among its values."""
        span = self._span(name, fall)
        values = self._spacing(name, span)(*span, size)
        values[np.abs(values - self.estimates[name]).argmin()] = self._centre(name)
        return values

    def _centre(self, name: str) -> float:
        return float(self._setting.model.parameters[name].inside(self.estimates[name]))

    def _span(self, name: str, fall: float) -> np.ndarray:
        if (name, fall) not in self._spans:
            ends = [self._end(name, fall, self._furthest(name, side)) for side in (-1, 1)]
            self._spans[name, fall] = np.array(ends)
        return self._spans[name, fall]

    def _furthest(self, name: str, side: int) -> float:
        """The last value on this side that is worth drawing, if the profile stays level."""
        domain, estimate = self._setting.model.parameters[name], self.estimates[name]
        ahead, behind = (domain.high, domain.low)[::side]
        if math.isfinite(ahead):
            return float(domain.inside(ahead + (estimate - ahead) * _NEAR_END))
        if math.isfinite(behind):
            return estimate + side * _FURTHEST * (abs(estimate - behind) or 1.0)
        # It may be in units of time, or of its logarithm.
        size = max(abs(estimate), 1.0, float(np.abs(self._samples.time).max()))
        return estimate + side * _FURTHEST * size

    def _end(self, name: str, fall: float, limit: float) -> float:
        """Where the profile has fallen so far on the way to `limit`, or the last that it exists."""
        centre = self._centre(name)
        if limit == centre:
            return centre
        # Towards 0 the steps are in logs, so that a small value keeps its digits.
        in_logs = 0 < limit < centre
        whole = math.log(limit) - math.log(centre) if in_logs else limit - centre
        near, far = _NEAREST * (1.0 if in_logs else min(1.0, abs(centre / whole) or 1.0)), 1.0
        inside, end, is_cliff = centre, limit, False
        for _ in range(_BISECTIONS):
            share = math.sqrt(near * far)
            value = centre * math.exp(share * whole) if in_logs else centre + share * whole
            height = self._heights(name, np.array([value]))[0]
            if height > self.peak - fall:
                near, inside = share, value
            else:
                far, end, is_cliff = share, value, not math.isfinite(height)
        return inside if is_cliff else end


def _greatest(setting: Setting, samples: Samples) -> float:
    """Of a local maximum, its own height: beside a threshold the likelihood may have no bound."""
    found = newton_mle(setting)(samples).objective
    return math.nan if found is None else float(found[0])
