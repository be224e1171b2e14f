"""What the real-data examples need beyond `mcstudy.fit`."""

from collections.abc import Mapping, Sequence

import numpy as np

from mcstudy.families.catalogue import built_in
from mcstudy.methods.base import Setting
from mcstudy.models.estimands import Estimand
from mcstudy.models.model import Model
from mcstudy.output.table import Table
from mcstudy.papers.headings import heading
from mcstudy.papers.verdicts import number
from mcstudy.realdata.reading.data import Lifetimes
from mcstudy.sampling.schemes.progressive import Progressive

LEVEL = 0.95


def setting_for(
    family_name: str, units: int, formulas: Mapping[str, str], known: Mapping[str, float]
) -> Setting:
    family = built_in(family_name)
    names = (*family.parameters, "censor_scale")
    estimands = tuple(
        Estimand(name, text, family, names, {"n": units}, None) for name, text in formulas.items()
    )
    return Setting(
        Model.of(family), dict(known), Progressive(np.zeros(units)), LEVEL, estimands, built_in
    )


def all_times(data: Lifetimes) -> np.ndarray:
    """A time for each unit, ascending."""
    return np.repeat(data.time, (data.failures + data.withdrawn).astype(int))


def ks_p_value(distance: float, units: int) -> float:
    """As the papers give it: for a law named in advance, so too large for a fitted one."""
    from scipy.stats import kstwo

    return float(kstwo.sf(distance, units))


def side_by_side(
    values: Mapping[tuple[str, str], Mapping[str, float]], title: str, notes: Sequence[str] = ()
) -> Table:
    """A column for each case and method, and a row for each quantity."""
    quantities = dict.fromkeys(name for one in values.values() for name in one)
    rows = [
        [heading(name), *(number(one.get(name, np.nan)) for one in values.values())]
        for name in quantities
    ]
    is_one_case = len({case for case, _ in values}) == 1  # then the title names it
    columns = [tuple(map(heading, key[is_one_case:])) for key in values]
    return Table(["quantity", *columns], rows, title=title, notes=notes)
