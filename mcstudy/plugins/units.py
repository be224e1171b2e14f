"""One replicate of groups, causes or covariates, as a plug-in method is given it."""

from typing import TYPE_CHECKING

import numpy as np

from mcstudy.errors import InputError
from mcstudy.families.transforms.exposure import change
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.stratified import Group, Stratified
from mcstudy.sampling.sections import Kind, Stratum

if TYPE_CHECKING:
    import pandas as pd

KINDS = frozenset((Kind.EXACT, Kind.RIGHT))


class Units:
    """Makes a table with a row for each unit: group by group, and in each by time."""

    def __init__(self, scheme: Stratified) -> None:
        self._scheme, model = scheme, scheme.model
        self._causes = {place: cause for (_, cause), place in model.places.items()}
        steps = max(len(arm.steps) for arm in model.arms)
        taken = {"failed", "cause", *(f"change_{step}" for step in range(1, steps))}
        for name in taken.intersection(model.specification.covariates):
            raise InputError(f"its table of units has a column {name}: rename the covariate")

    def __call__(self, samples: Samples, row: int) -> "pd.DataFrame":
        import pandas as pd

        one = samples.take(slice(row, row + 1))
        pairs = zip(self._scheme.groups, samples.strata, strict=True)
        parts = [self._of_group(one, group, stratum) for group, stratum in pairs]
        table = {}
        for name in dict.fromkeys(name for part in parts for name in part):
            each = [part.get(name, np.nan) for part in parts]
            shaped = map(np.broadcast_to, each, (len(part["time"]) for part in parts))
            table[name] = np.concatenate(list(shaped))
        return pd.DataFrame(table)

    def _of_group(self, one: Samples, group: Group, stratum: Stratum) -> dict[str, np.ndarray]:
        model = self._scheme.model
        counts = one.counts[0, :, stratum.start : stratum.stop].T.astype(int)
        failures_first = np.argsort([not s.kind.fails for s in one.sections], kind="stable")
        counts = counts[:, failures_first]
        place, at = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
        place, section = place + stratum.start, failures_first[at]
        time = one.time[0, place]
        found = {
            "time": time,
            "failed": np.array([s.kind.fails > 0 for s in one.sections])[section],
        }
        if group.name:
            found["group"] = np.array(group.name)
        if any(self._causes.values()):
            named = [self._causes[s.population] for s in one.sections]
            compete = any(cause for arm, cause in model.places if arm == group.arm)
            causes = np.array([name or ("masked" if compete else "") for name in named])
            found["cause"] = np.where(found["failed"], causes[section], "")
        found |= {name: one.columns[name][0, place] for name in (*group.levels, *group.drawn)}
        steps = model.arms[group.arm].steps
        changes = {f"change_{k}": one.columns[change(k)][0, place] for k in range(1, len(steps))}
        reached = sum((time > at for at in changes.values()), np.zeros(len(time), int))
        for k, (name, _) in enumerate(steps[0]):
            found[name] = np.array([step[k][1] for step in steps])[reached]
        return found | changes
