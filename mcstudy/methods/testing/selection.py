"""The choice among families by the least information criterion, for each sample of a block.

With k free parameters and n units, each is -2 sup l plus a penalty: 2 k for AIC,
2 k n / (n - k - 1) for AICc, and k log n for BIC. Burnham and Anderson (2002), Model Selection and
Multimodel Inference, 2nd edition.
"""

import numpy as np

from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys
from mcstudy.methods.base import Method, Setting, Work, estimates_of, status_where
from mcstudy.methods.testing.supremum import SharedFit
from mcstudy.records import Estimates, Status, Target

CRITERIA = ("aic", "aicc", "bic")


def criterion(
    kind: str, log_likelihood: np.ndarray, parameters: int, units: np.ndarray
) -> np.ndarray:
    if kind == "bic":
        return parameters * np.log(units) - 2 * log_likelihood
    spare = np.where(units > parameters + 1, units - parameters - 1, np.nan)
    correction = 2 * parameters * (parameters + 1) / spare if kind == "aicc" else 0
    return 2 * parameters - 2 * log_likelihood + correction


class Selection(Method):
    def __init__(self, setting: Setting, keys: Keys) -> None:
        if not setting.model.is_family:
            raise InputError(
                "it fits each family to the whole sample, which would ignore the groups, causes "
                'or covariates: test the model with name = "test", or choose in a plug-in method'
            )
        for key in ("family", "known"):
            keys.refuse(key, "has no place here, where each of the families is fitted in full")
        names = keys.texts("families")
        with located(".families"):
            families = list(dict.fromkeys(map(setting.find, names)))
            if len(families) < 2:
                raise InputError("name at least two to choose from")
            self._candidates = [
                SharedFit(setting.fitting(family, fixed_values(family.fixed, keys)))
                for family in families
            ]
        keys.note(
            "families", [[c.setting.family.identity, c.setting.known] for c in self._candidates]
        )
        self._criterion = keys.choice("criterion", CRITERIA, "aic")
        self.targets = tuple(Target(family.name, np.nan) for family in families)

    def run(self, work: Work) -> Estimates:
        scores, status = [], np.zeros(len(work.samples), np.int8)
        for candidate in self._candidates:
            value, own = candidate.supremum(work)
            scores.append(
                criterion(self._criterion, value, len(candidate.setting.free), work.samples.units)
            )
            status = np.maximum(status, own)
        status = status_where(
            np.isnan(scores).any(axis=0) & (status == Status.OK), Status.UNDEFINED, status
        )
        return estimates_of(
            status, selected=np.argmin(scores, axis=0) == np.arange(len(scores))[:, None]
        )


def fixed_values(names: tuple[str, ...], keys: Keys) -> dict[str, float]:
    for name in names:
        if name not in keys.factors:
            raise InputError(
                f"{name} is never estimated: give it in the model, as factors = {{ {name} = 3 }}"
            )
    return {name: keys.factors[name] for name in names}
