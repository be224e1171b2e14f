"""The option `bias_correction`: which correction, whether it is valid, and what it leaves."""

from collections.abc import Sequence

import numpy as np

from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys, find_choice
from mcstudy.likelihood.information import Expectations, require_regular
from mcstudy.methods.base import Estimator, Fit, Setting, Work, status_where
from mcstudy.methods.bias import first_order, jackknife
from mcstudy.methods.intervals.bootstrap import Bootstrap
from mcstudy.methods.intervals.runaway import ends
from mcstudy.models.estimands import Estimand
from mcstudy.records import FIRST_FAILURE, Status
from mcstudy.sampling.resampling import ResampledUnits

KEY = "bias_correction"
FIRST_ORDER = ("cox-snell", "firth")
KINDS = (*FIRST_ORDER, "bootstrap", "jackknife", "none")


def read_kind(keys: Keys) -> str:
    """One of KINDS, or "" for none. `true` is the bootstrap, and identifies its results."""
    given = keys.raw(KEY, False)
    if isinstance(given, bool):
        kind = "bootstrap" if given else "none"
    else:
        with located(f".{KEY}"):
            kind = find_choice("bias correction", given, KINDS)
    keys.note(KEY, {"bootstrap": True, "none": False}.get(kind, kind), False)
    return "" if kind == "none" else kind


class BiasCorrection:
    def __init__(
        self,
        kind: str,
        setting: Setting,
        estimator: Estimator,
        is_mle: bool,
        estimands: Sequence[Estimand],
        bootstrap: Bootstrap,
    ) -> None:
        self._kind, self._setting, self._estimator = kind, setting, estimator
        self._estimands, self._bootstrap = estimands, bootstrap
        self._expectations = Expectations(
            setting.model, setting.scheme, setting.free, bootstrap.count
        )
        if kind == "jackknife":
            jackknife.require_independent_units(setting)
        if kind in FIRST_ORDER:
            if not is_mle:
                raise InputError(f"{kind} corrects mle: use that, or bootstrap or jackknife")
            if isinstance(setting.scheme, ResampledUnits):
                raise InputError(
                    f"{kind} needs the scheme of inspections or entries, which a file does not "
                    "show: use bootstrap or jackknife"
                )
            try:
                require_regular(setting.model, setting.free)
            except InputError as error:
                raise InputError(f"{kind} {error}: use bootstrap or jackknife") from None

    def __call__(self, work: Work, fit: Fit, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corrected (estimands, rows), and the status. That is `undefined` where a parameter
        leaves its range or has no correction; another estimand that has none is just missing."""
        corrected = self._corrected(work, fit, estimate)
        corrected[~np.isfinite(corrected) & (self._kind != "firth")] = np.nan
        if self._kind != "bootstrap":  # whose stored results hold such values
            low, high = np.array([ends(estimand) for estimand in self._estimands]).T[:, :, None]
            corrected[(corrected < low) | (corrected > high)] = np.nan
        lost = np.isnan(corrected).all(axis=0)
        for value, plain, estimand in zip(corrected, estimate, self._estimands, strict=True):
            if estimand.parameter:
                domain = self._setting.model.parameters[estimand.parameter]
                inside = (domain.low < value) & (value < domain.high) | (value == plain)
                lost |= ~inside & ~np.isnan(plain)  # a cause with no failure had no estimate
        lost &= fit.status < FIRST_FAILURE
        return corrected, status_where(lost, Status.UNDEFINED, fit.status)

    def _corrected(self, work: Work, fit: Fit, estimate: np.ndarray) -> np.ndarray:
        setting, estimands, expectations = self._setting, self._estimands, self._expectations
        if self._kind == "bootstrap":
            return 2 * estimate - self._bootstrap.estimates(work, fit, estimate).mean(axis=-1)
        if self._kind == "jackknife":
            return estimate - jackknife.bias(setting, self._estimator, estimands, work.samples, fit)
        name = f"cumulants of {self._bootstrap.name}"
        streams = work.streams.named(name)
        found = work.once(
            (name, expectations.simulations), lambda: expectations.cumulants(fit.values, streams)
        )
        if self._kind == "cox-snell":
            return estimate - first_order.cox_snell(expectations, estimands, fit, found)
        values = first_order.firth(expectations, fit, found, work.samples, streams)
        return np.array([estimand(values) for estimand in estimands])
