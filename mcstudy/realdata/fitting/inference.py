"""What a fit can be asked afterwards: its likelihood around the maximum, and its posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mcstudy.errors import InputError
from mcstudy.formulas.keys import find_choice
from mcstudy.methods.base import Setting, Work
from mcstudy.methods.bayes.method import Bayes
from mcstudy.methods.intervals.surface import Surface
from mcstudy.numerics.streams import Streams
from mcstudy.realdata.fitting.method import Choice
from mcstudy.sampling.samples import Samples

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Inference:
    """It holds no compiled code, so that a fit can be pickled. Work is done again when asked."""

    setting: Setting
    samples: Samples
    method: Choice
    streams: Streams

    def surface(self) -> Surface:
        if self.method.assumes_no_family or self.method.is_joint:
            raise InputError(f"{self.method.name} has no likelihood to draw: use the method mle")
        with np.errstate(all="ignore"):
            return Surface(self.setting, self.samples)

    def profile(self, given: Sequence[str]) -> "pd.DataFrame":
        import pandas as pd

        names = [find_choice("parameter", name, self.setting.free) for name in given]
        if len(set(names)) < len(names):
            raise InputError(f"{names[0]} is named twice: give one parameter, or two that differ")
        with np.errstate(all="ignore"):
            axes, heights = self.surface().grid(names, self.setting.level)
        columns = np.reshape([*axes, heights], (len(names) + 1, -1))
        return pd.DataFrame(columns.T, columns=[*names, "loglik"])

    def bayes(self) -> Bayes:
        if not self.method.among("bayes", "joint-bayes"):
            raise InputError(f"{self.method.name} has no posterior to draw: use the method bayes")
        method = self.method.build(self.setting)
        assert isinstance(method, Bayes)
        return method

    def draws(self, least: int = 0) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            return self.bayes().draws(Work(self.samples, self.streams), least)
