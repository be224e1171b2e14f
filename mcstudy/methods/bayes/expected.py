"""E-Bayes: the Bayes estimate, averaged over a hyperprior on the prior's own numbers.

Han (2009), E-Bayesian estimation and hierarchical Bayesian estimation of failure rate, Applied
Mathematical Modelling 33. The hyperpriors are independent, and are not updated by the data. Each
is a beta law on a range, so the average is by Gauss-Jacobi rules, raised until two agree.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys, find_choice, finite_number, shown
from mcstudy.methods.base import Method, Setting, Work, estimates_of, status_where
from mcstudy.methods.bayes.balance import Balance
from mcstudy.methods.bayes.conjugate import Conjugate
from mcstudy.methods.bayes.method import exact_posterior
from mcstudy.methods.bayes.posterior import Posterior, Request, read_loss
from mcstudy.methods.bayes.priors import arguments, joint_prior
from mcstudy.methods.bayes.quadrature import Quadrature
from mcstudy.numerics.quadrature.grid import MOST_VARIABLES
from mcstudy.records import FIRST_FAILURE, Estimates, Status
from mcstudy.symbolic.parser import NAME

KEYS = ("prior", "hyperprior", "loss")
_LAWS = {"uniform": (1.0, 1.0), "decreasing": (1.0, 2.0), "increasing": (2.0, 1.0), "beta": None}
_ORDERS = (2, 3, 5, 8, 13, 21, 34, 55)  # points for each hyperparameter
_MOST_POINTS = 4096  # of a rule: each is a whole Bayes estimate
_MOST_HYPERPARAMETERS = 4
# Between successive rules, relative to the mean size of the estimates. The later is far nearer.
_AGREEMENT, _AGREEMENT_OF_CLOSED_FORMS = 1e-3, 1e-6


@dataclass(frozen=True)
class _Hyperprior:
    """low + (high - low) * beta(a, b)."""

    low: float
    high: float
    a: float
    b: float

    @classmethod
    def parse(cls, text: object, factors: Mapping[str, float]) -> "_Hyperprior":
        match = re.fullmatch(r"([^()]*)\((.*)\)", str(text).strip(), re.DOTALL)
        if not match or len(given := arguments(match[2])) != 2:
            raise InputError(f'cannot read {shown(text)}: write, say, "uniform(0, 2)"')
        shapes = _LAWS[find_choice("hyperprior", match[1], _LAWS)]
        first, second = (finite_number(argument, factors) for argument in given)
        if not (first < second if shapes else min(first, second) > 0):
            raise InputError("it needs " + ("low below high" if shapes else "numbers above 0"))
        return cls(first, second, *shapes) if shapes else cls(0.0, 1.0, first, second)

    def rule(self, order: int) -> list[tuple[float, float]]:
        """Points and weights."""
        from scipy.special import roots_jacobi

        x, weights = roots_jacobi(order, self.b - 1, self.a - 1)
        points = self.low + (self.high - self.low) * (x + 1) / 2
        return list(zip(points.tolist(), (weights / weights.sum()).tolist(), strict=True))


class ExpectedBayes(Method):
    width = Quadrature.width

    def __init__(self, setting: Setting, keys: Keys) -> None:
        if len(setting.free) > MOST_VARIABLES:
            raise InputError(f"it takes at most {MOST_VARIABLES} unknowns: give some as known")
        self._setting, self._keys, self._request = setting, keys, Request(read_loss(keys))
        table, prior = keys.raw("hyperprior", None), keys.raw("prior", "")
        if not isinstance(table, dict) or not 0 < len(table) <= _MOST_HYPERPARAMETERS:
            raise InputError(
                f".hyperprior needs laws for 1 to {_MOST_HYPERPARAMETERS} of the prior's names: "
                'say, prior = "gamma(a, b)", hyperprior = { a = "beta(2, 3)", b = "uniform(0, 4)" }'
            )
        texts = prior.values() if isinstance(prior, dict) else [prior]
        self._laws, names = {}, set(NAME.findall(" ".join(map(str, texts))))
        for name, text in table.items():
            with located(f".hyperprior.{name}"):
                if name not in names:
                    raise InputError(f'the prior has no {name}: write, say, "gamma(1, {name})"')
                if name in setting.model.parameters:
                    raise InputError("that is a parameter of the model: choose another name")
                self._laws[name] = _Hyperprior.parse(text, keys.factors)
        self._rules: dict[int, list[tuple[float, Posterior]]] = {}
        self._closed = isinstance(self._rule(_ORDERS[0])[0][1], Conjugate)
        middle = [(law.low + law.high) / 2 for law in self._laws.values()]
        for ends in product(*((law.low, law.high) for law in self._laws.values())):
            # So that a prior which is invalid near a corner is refused now.
            self._posterior(np.add(ends, 1e-9 * np.subtract(middle, ends)).tolist())
        used = {name: keys.factors.get(name) for name in sorted(names - self._laws.keys())}
        keys.note("prior", ["".join(repr(prior).split()), used])
        keys.note("hyperprior", {name: [*vars(law).values()] for name, law in self._laws.items()})
        self._estimands = setting.estimable(pointwise=False)
        self._balance = Balance(setting, self._request.loss)
        self.targets = setting.targets(self._estimands)

    def _posterior(self, point: list[float]) -> Posterior:
        factors = self._keys.factors | dict(zip(self._laws, point, strict=True))
        own = Keys({"prior": self._keys.raw("prior")}, ["prior"], factors)
        return exact_posterior(self._setting, joint_prior(self._setting, own))

    def _rule(self, order: int) -> list[tuple[float, Posterior]]:
        if order not in self._rules:
            self._rules[order] = [
                (float(np.prod([w for _, w in pairs])), self._posterior([x for x, _ in pairs]))
                for pairs in product(*(law.rule(order) for law in self._laws.values()))
            ]
        return self._rules[order]

    def run(self, work: Work) -> Estimates:
        rows, status = np.arange(len(work.samples)), np.zeros(len(work.samples), np.int8)
        estimates = np.full((len(self._estimands), len(rows)), np.nan)
        aim, gap = _AGREEMENT_OF_CLOSED_FORMS if self._closed else _AGREEMENT, np.empty(0)
        for order in _ORDERS:
            if not len(rows) or order ** len(self._laws) > _MOST_POINTS:
                break
            status[rows], mean, size = self._average(work, rows, order)
            gap = np.where(np.isfinite(mean) & (size > 0), abs(mean - estimates[:, rows]) / size, 0)
            gap = np.nan_to_num(gap, nan=np.inf).max(axis=0)
            estimates[:, rows], going = mean, (gap > aim) & (status[rows] < FIRST_FAILURE)
            rows, gap = rows[going], gap[going]
        unsettled = np.isin(np.arange(len(status)), rows[gap > _AGREEMENT])
        return estimates_of(status_where(unsettled, Status.UNSTABLE, status), estimate=estimates)

    def _average(self, work: Work, rows: np.ndarray, order: int) -> tuple[np.ndarray, ...]:
        """The worst status, and the means of the estimates and of their sizes."""
        samples, status = work.samples.take(rows), np.zeros(len(rows), np.int8)
        mean, size = np.zeros((2, len(self._estimands), len(rows)))
        for_mle = Work(samples, work.streams.take(rows))
        for weight, posterior in self._rule(order):
            own = Work(samples, for_mle.streams)  # so that nothing of it is kept
            ended, summaries = posterior.summarise(own, self._estimands, self._request)
            found = np.array([summary["estimate"] for summary in summaries])
            ended, found = self._balance(for_mle, self._estimands, ended, found)
            status = np.maximum(status, ended)
            mean, size = mean + weight * found, size + weight * np.abs(found)
        return status, mean, size
