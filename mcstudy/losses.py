"""Loss functions: they define both the `risk` measure and Bayes estimates."""

import math
import re
from dataclasses import dataclass

import numpy as np

from mcstudy.errors import InputError, unknown

_KINDS = ("squared", "absolute", "linex", "entropy")


@dataclass(frozen=True)
class Loss:
    kind: str
    parameter: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Loss":
        """Read "squared", "absolute", "linex(a)" or "entropy(p)"."""
        match = re.fullmatch(r"([a-z_-]*)(?:\((.*)\))?", "".join(str(text).lower().split()))
        if not match or match[1] not in _KINDS:
            raise unknown("loss", text, ["squared", "absolute", "linex(a)", "entropy(p)"])
        kind, argument = match.groups()
        if kind in ("squared", "absolute"):
            if argument is not None:
                raise InputError(f"the {kind} loss takes no number: write '{kind}'")
            return cls(kind)
        try:
            parameter = float(argument or "")
        except ValueError:
            parameter = 0.0
        if parameter == 0 or not math.isfinite(parameter):
            raise InputError(f"the loss '{text}' needs a number other than 0, as in '{kind}(1)'")
        return cls(kind, parameter)

    def __str__(self) -> str:
        return f"{self.kind}({self.parameter:.15g})" if self.parameter else self.kind

    def __call__(self, estimate: np.ndarray, truth: np.ndarray | float) -> np.ndarray:
        """The loss of each estimate; NaN where it is not defined."""
        with np.errstate(all="ignore"):
            if self.kind == "squared":
                return (estimate - truth) ** 2
            if self.kind == "absolute":
                return np.abs(estimate - truth)
            gap = estimate - truth if self.kind == "linex" else np.log(estimate / truth)
            return np.expm1(self.parameter * gap) - self.parameter * gap
