"""What every method is given and what it gives back."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from mcstudy.errors import InputError
from mcstudy.families.family import Family
from mcstudy.losses import Loss
from mcstudy.methods.revisions import Correction
from mcstudy.models.estimands import Estimand, Truth
from mcstudy.models.model import Model
from mcstudy.numerics.streams import Streams
from mcstudy.records import FIRST_FAILURE, Estimates, Status, Target
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.sections import RANKED_KINDS, Kind

T = TypeVar("T")


@dataclass(frozen=True)
class Setting:
    """All that a method knows before it sees a sample. Estimates never use `truth`."""

    model: Model  # the one fitted
    known: dict[str, float]
    scheme: Scheme
    level: float
    estimands: tuple[Estimand, ...]
    find: Callable[[str], Family]
    truth: Truth | None = None  # None for real data
    losses: tuple[Loss, ...] = ()
    # The study's methods by label: each makes the method for some estimands, for a formula.
    peers: Mapping[str, Callable[[Sequence[str]], "Method"]] = field(default_factory=dict)

    @property
    def family(self) -> Family:
        """Asking for it refuses a model of several populations."""
        return self.model.family

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.model.parameters if name not in self.known)

    def fitting(self, family: Family, known: dict[str, float]) -> "Setting":
        """The same data, with another family fitted to them."""
        return replace(self, model=Model.of(family), known=known)

    def observes_only(self, kinds: Collection[Kind]) -> bool:
        return all(section.kind in kinds for section in self.scheme.sections)

    def require(self, kinds: Collection[Kind]) -> None:
        """Refuses samples with any other kind of observation."""
        for section in self.scheme.sections:
            if section.kind not in kinds:
                raise InputError(f"it cannot serve {section.kind.words}: use mle or bayes")

    @property
    def well_specified(self) -> bool:
        """Whether theory about the fitted model holds for the simulated data."""
        truth = self.truth
        if truth is None or truth.law.identity != self.model.identity:
            return False
        return all(truth.values[name] == value for name, value in self.known.items())

    def estimable(self, also: Sequence[str] = (), pointwise: bool = True) -> tuple[Estimand, ...]:
        """The estimands that follow from the free parameters, and from those named in `also`."""
        have = {*self.model.parameters, *also}
        pointwise = (
            pointwise and self.model.is_family and self.observes_only(RANKED_KINDS)
        )  # else no failure is an `x`
        found = tuple(
            e
            for e in self.estimands
            if e.depends_on <= have
            and e.depends_on - self.known.keys()
            and (pointwise or not e.pointwise)
        )
        if not found and self.truth and self.truth.law.identity != self.model.identity:
            raise InputError(
                f"it fits {self.family.name} to {self.truth.family.name} data, whose parameters "
                "are not comparable: add estimands that both have, such as "
                '"mean", "quantile(0.1)" or "sf(1)"'
            )
        if not found:
            raise InputError(
                "it can estimate none of the estimands: add one that it can, or remove it"
            )
        return found

    def targets(
        self, estimands: Sequence[Estimand], exact: Sequence[dict[str, float]] = ()
    ) -> tuple[Target, ...]:
        return tuple(
            Target(
                e.name, float(e.true_value()) if self.truth and not e.pointwise else np.nan, known
            )
            for e, known in zip(estimands, exact or [{} for _ in estimands], strict=True)
        )

    def stream_name(self, *parts: object) -> str:
        """Methods that agree on this share their fit and their random draws."""
        return repr((self.model.identity, sorted(self.known.items()), parts))


@dataclass
class Work:
    """A block of samples, and what the methods of its cell have made of them so far."""

    samples: Any  # Samples; or a list, from a plug-in generator
    streams: Streams
    debug: bool = False  # let a plug-in's exception through
    lost: Collection[int] = ()  # rows for which a plug-in failed to make data
    shared: bool = True  # other methods may want what one has made
    _made: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]


@dataclass
class Fit:
    """Estimated parameters of a block. Arrays have a last axis for the sample."""

    values: dict[str, Any]  # known ones as numbers; NaN where the fit failed
    status: np.ndarray
    # By parameter, (k, rows): a covariance is the sum of the products of two such factors.
    factors: dict[str, np.ndarray] | None = None
    # The objective's maximum or, where it has none, the limit that it approaches; else NaN.
    objective: np.ndarray | None = None
    point: np.ndarray | None = None  # (p, rows): where the search ended, in its coordinates
    ended_at: dict[str, Any] | None = None  # the same as parameters, failed fits too
    ridge: np.ndarray | None = None  # for a local maximum: the higher objective that was seen


class Estimator:
    """Parameters from samples. `near` holds a likely Fit.point for each."""

    has_se = False
    corrections: tuple[Correction, ...] = ()  # that changed its numbers in this setting
    width = 0  # as for a Method

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        raise NotImplementedError


class Method:
    targets: tuple[Target, ...]
    width = 0  # numbers that it holds at once for each sample, which sets the size of a block
    in_python = False  # it holds the GIL, so it needs worker processes
    corrections: tuple[Correction, ...] = ()  # its own, and those of the estimators it rests on
    setting: Setting | None = None  # given by the study, unless a generator makes the data

    def run(self, work: Work) -> Estimates:
        raise NotImplementedError

    def parameters(self, work: Work) -> dict[str, Any] | None:
        """The one fitted model from which all its estimates follow, if there is one."""
        return None


def status_where(
    failed: np.ndarray, status: Status, otherwise: np.ndarray | Status = Status.OK
) -> np.ndarray:
    return np.where(failed, np.int8(status), otherwise).astype(np.int8, copy=False)


def blank_failed(values: np.ndarray, status: np.ndarray) -> np.ndarray:
    failed = status >= FIRST_FAILURE
    return np.where(failed, np.nan, values) if failed.any() else values


def estimates_of(status: np.ndarray, **columns: Any) -> Estimates:
    """Each column is a sequence of rows, one for each target."""
    return Estimates(
        status,
        {
            name: blank_failed(np.asarray(rows, dtype=float), status)
            for name, rows in columns.items()
        },
    )
