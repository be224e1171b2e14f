"""An estimator given by a formula for each of some parameters and estimands."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from mcstudy.errors import InputError
from mcstudy.methods.base import Estimator, Fit, Setting, blank_failed, status_where
from mcstudy.methods.estimators.formulas.language import Reader
from mcstudy.methods.estimators.formulas.quantities import InLaw, Quantities
from mcstudy.models.estimands import Estimand, Values
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples
from mcstudy.symbolic.expr import Expr


class Stated(Estimand):
    """An estimand that has a formula of its own, in place of its value at the parameters."""

    def __init__(self, estimand: Estimand) -> None:
        vars(self).update(vars(estimand))
        self.key, self.parameter = f"#estimate of {self.name}", None

    def __call__(self, values: Values) -> np.ndarray:
        return np.asarray(values.get(self.key, np.nan))


class ClosedForm(Estimator):
    def __init__(
        self,
        reader: Reader,
        formulas: Mapping[str, Expr],
        setting: Setting,
        constants: Mapping[str, float],
    ) -> None:
        """`formulas` are by parameter, or by the key of a Stated estimand. Within them a parameter
        is its own estimate, and so F, S and f are at the estimates."""
        self._setting, self._constants = setting, {**constants, **setting.known}
        self._in_law = InLaw(reader, setting.model.populations[0])
        self._formulas = {name: self._in_law.spell(e) for name, e in formulas.items()}
        self._ranks, needs = any(map(reader.reads_times, formulas.values())), {}
        for name, e in formulas.items():
            read = set(setting.free) if reader.uses_law(e) else reader.reached(e)
            needs[name] = [other for other in setting.free if other in read]
            for other in needs[name]:
                if other not in formulas or other == name:
                    cause = "F, S, f and Q need" if reader.uses_law(e) else "a formula needs"
                    raise InputError(
                        f"{cause} {other}, which is not estimated by then: "
                        f"write mle({other}) for that method's estimate, "
                        f"or true({other}) for the true value"
                    )
        try:
            self.names = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            names = " and ".join(dict.fromkeys(error.args[1]))
            raise InputError(
                f"the formulas for {names} need each other: to solve equations, "
                "minimise the sum of their squares"
            ) from None

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        setting, rows = self._setting, len(samples)
        ranked = samples.one_by_one() if self._ranks else samples
        quantities = Quantities(ranked, self._in_law, self._constants)
        values = dict.fromkeys(setting.free, np.full(rows, np.nan))
        edge, outside, none = np.zeros(rows, bool), np.zeros(rows, bool), np.ones(rows, bool)
        for name in self.names:
            quantities.values[name] = quantities(self._formulas[name])
            values[name] = value = np.broadcast_to(quantities[name][:, 0], rows).copy()
            none &= np.isnan(value)
            if domain := setting.model.parameters.get(name):
                outside |= ~(np.isfinite(value) & (domain.low <= value) & (value <= domain.high))
                edge |= (value == domain.low) | (value == domain.high)
        status = status_where(outside | none, Status.UNDEFINED, status_where(edge, Status.BOUNDARY))
        return Fit(setting.known | {n: blank_failed(v, status) for n, v in values.items()}, status)
