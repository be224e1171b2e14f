"""What is asked of a posterior, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcstudy.errors import located
from mcstudy.formulas.keys import Keys
from mcstudy.losses import Loss
from mcstudy.methods.base import Work
from mcstudy.models.estimands import Estimand

Summary = dict[str, np.ndarray]  # some of estimate, se, lower, upper and ess, each (rows,)


@dataclass(frozen=True)
class Request:
    loss: Loss
    interval: str = "none"  # or "equal-tailed", or "hpd"
    level: float = 0.95
    se: bool = False  # the posterior standard deviation

    @property
    def columns(self) -> tuple[str, ...]:
        return ("estimate", *["se"] * self.se, *["lower", "upper"] * (self.interval != "none"))


class Posterior:
    also: tuple[str, ...] = ()  # parameters beyond the model's
    width = 0  # as for a Method

    def summarise(
        self, work: Work, estimands: Sequence[Estimand], request: Request
    ) -> tuple[np.ndarray, list[Summary]]:
        """A status for each sample, and a summary of each estimand."""
        raise NotImplementedError

    def draws(self, work: Work, estimands: Sequence[Estimand], count: int) -> list[np.ndarray]:
        """Of each estimand, for one sample: those that `summarise` uses, or else `count`."""
        raise NotImplementedError


def read_loss(keys: Keys, default: str = "squared") -> Loss:
    text = keys.text("loss", default)
    with located(".loss"):
        loss = Loss.parse(text, of_method=True)
    keys.note("loss", str(loss), default)
    return loss


def from_moments(powers: tuple[float, float], log_a: np.ndarray, log_b: np.ndarray) -> np.ndarray:
    """(E[g^a] / E[g^b])^(1 / (a - b)) from the logs. NaN where only an infinity makes it 0."""
    log = (log_a - log_b) / (powers[0] - powers[1])
    return np.where(log > -np.inf, np.exp(log), np.nan)


def finite_or_nan(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)
