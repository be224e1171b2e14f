"""The method `bayes`: it picks a posterior, and reports its summaries."""

import math
from collections.abc import Sequence

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError
from mcstudy.formulas.keys import Keys
from mcstudy.methods import revisions
from mcstudy.methods.base import Method, Setting, Work, estimates_of
from mcstudy.methods.bayes.balance import Balance
from mcstudy.methods.bayes.chain import LEAST_ESS, Chain
from mcstudy.methods.bayes.conjugate import Conjugate, conjugate_numbers
from mcstudy.methods.bayes.density import PosteriorDensity
from mcstudy.methods.bayes.draws import DRAWS
from mcstudy.methods.bayes.posterior import Posterior, Request, Summary, read_loss
from mcstudy.methods.bayes.priors import JointPrior, joint_prior
from mcstudy.methods.bayes.quadrature import FARTHEST, NEGLIGIBLE, Quadrature
from mcstudy.methods.rates import rate_model
from mcstudy.methods.theory import exact_values
from mcstudy.numerics.quadrature.grid import MOST_VARIABLES
from mcstudy.records import Estimates, Status

KEYS = ("prior", "loss", "interval", "draws")
SAMPLER_KEYS = ("sampler", "burn_in", "min_ess", "negligible")


def exact_posterior(
    setting: Setting, prior: JointPrior, negligible: float = NEGLIGIBLE
) -> Conjugate | Quadrature:
    """For up to three unknowns."""

    def quadrature() -> Quadrature:
        return Quadrature(PosteriorDensity(setting, prior), negligible)

    model = rate_model(setting)
    if model and (numbers := conjugate_numbers(model, prior.each[model.name])):
        return Conjugate(model, *numbers, quadrature)
    return quadrature()


def read_draws(keys: Keys) -> tuple[int, int]:
    """The numbers kept and burnt."""
    draws = keys.whole("draws", DRAWS, 50, limits.DRAWS)
    return draws, keys.whole("burn_in", max(500, draws // 5), 0, limits.DRAWS)


def _posterior(setting: Setting, keys: Keys) -> Posterior:
    few = len(setting.free) <= MOST_VARIABLES
    default = "quadrature" if few else "metropolis"
    sampler = keys.choice("sampler", ("quadrature", "metropolis"), default)
    if sampler == "quadrature" and not few:
        raise InputError(
            f".sampler: quadrature takes at most {MOST_VARIABLES} unknowns, and here are "
            f'{len(setting.free)}: use "metropolis", or give some as known'
        )
    draws, burn_in = read_draws(keys)
    least_ess = keys.number("min_ess", LEAST_ESS, above=0)
    negligible = keys.number("negligible", NEGLIGIBLE, 0, 1e-11)
    negligible = max(negligible, FARTHEST)
    prior = joint_prior(setting, keys)
    exact = exact_posterior(setting, prior, negligible) if few else None
    if exact and sampler == "quadrature":
        return exact
    name = setting.stream_name("Chain", keys.read["prior"], draws, burn_in)
    density = PosteriorDensity(setting, prior)
    return Chain(density, exact, name, draws, burn_in, least_ess, -math.log(negligible))


class Bayes(Method):
    """`se` is the posterior standard deviation."""

    def __init__(self, setting: Setting, keys: Keys, posterior: Posterior | None = None) -> None:
        loss = read_loss(keys)
        interval = keys.choice("interval", ("equal-tailed", "hpd", "none"), "equal-tailed")
        self._setting, self._request = setting, Request(loss, interval, setting.level, se=True)
        self._posterior = posterior = posterior or _posterior(setting, keys)
        self._estimands = setting.estimable(posterior.also, pointwise=False)
        self._balance, self._count = Balance(setting, loss), read_draws(keys)[0]
        self.runs_chain = isinstance(posterior, Chain)
        self.targets, self.width = setting.targets(self._estimands), posterior.width
        self.corrections = (revisions.POSTERIOR,)
        if isinstance(posterior, Conjugate):
            self._use_theory(posterior)

    def _use_theory(self, posterior: Conjugate) -> None:
        setting, request, m = self._setting, self._request, self._setting.scheme.pivotal_failures
        with np.errstate(all="ignore"):
            closed = [
                posterior.closed_forms(e, request, np.array([m or 1]), np.array([1e30]))
                for e in self._estimands
            ]
        moments = [one[name] for one in closed for name in ("estimate", "se") if name in one]
        if not all(len(summary) == len(request.columns) for summary in closed):
            self.width = Quadrature.width
        elif m and request.loss.kind != "linex" and np.isfinite(moments).all():
            self.corrections = ()  # closed forms that are finite in every sample were always right
        if m and not request.loss.balance:
            exact = exact_values(
                setting,
                posterior.model,
                self._estimands,
                lambda e, total, _: posterior.estimate(e, request.loss, m, total),
            )
            self.targets = setting.targets(self._estimands, exact)

    def run(self, work: Work) -> Estimates:
        status, summaries = self._posterior.summarise(work, self._estimands, self._request)
        columns = {name: np.array([one[name] for one in summaries]) for name in summaries[0]}
        status, columns["estimate"] = self._balance(
            work, self._estimands, status, columns["estimate"]
        )
        found = estimates_of(status, **columns)
        is_one_fit = self._setting.truth is None and len(status) == 1
        if is_one_fit and (text := self._remark(work, Status(status[0]), summaries)):
            found.messages[0] = text
        return found

    def draws(self, work: Work, least: int = 0) -> dict[str, np.ndarray]:
        """By estimand, for one sample. Draws that no estimate rests on are at `least` so many."""
        found = self._posterior.draws(work, self._estimands, max(self._count, least))
        return {e.name: values for e, values in zip(self._estimands, found, strict=True)}

    def _remark(self, work: Work, status: Status, summaries: Sequence[Summary]) -> str:
        """For real data: which estimates do not exist, here or in the tail that is left out."""
        if status != Status.OK:
            return ""
        mean = "posterior mean" if self._request.loss.powers == (1, 0) else "Bayes estimate"
        remedy = 'use loss = "absolute" for the median, or a prior with lighter tails'
        remarks, names = [], np.array([estimand.name for estimand in self._estimands])
        infinite = np.array([np.isinf(summary["estimate"][0]) for summary in summaries])
        if infinite.any():
            remarks.append(f"the {mean} of {' and '.join(names[infinite])} is infinite")
        posterior = self._posterior.check if isinstance(self._posterior, Chain) else self._posterior
        if isinstance(posterior, Quadrature):
            far, request = Quadrature(posterior.density, FARTHEST), Request(self._request.loss)
            verdict, beyond = far.summarise(work, self._estimands, request, rounds=1)
            lost = np.array([np.isinf(one["estimate"][0]) for one in beyond]) & ~infinite
            cut = f"tails below {math.exp(-posterior.depth):.0e} of the peak are left out"
            if verdict[0] == Status.IMPROPER:
                return f"{cut}; with them the posterior does not integrate: use proper priors"
            if lost.any():
                remarks.append(
                    f"{cut}; with them the {mean} of {' and '.join(names[lost])} is infinite"
                )
        return f"{'; '.join(remarks)}: {remedy}" if remarks else ""
