"""Real lifetimes sorted into the groups, causes and arms of a test, whatever the family."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from mcstudy.data.cells import key, shown
from mcstudy.data.table import listed
from mcstudy.errors import InputError
from mcstudy.families.transforms.exposure import change
from mcstudy.models.specification import Arm, Levels
from mcstudy.realdata.fitting.structured.request import Structure
from mcstudy.realdata.reading.content import Content
from mcstudy.realdata.reading.data import NO_CAUSE, Lifetimes
from mcstudy.realdata.reading.labels import distinct_labels, in_order, names_for
from mcstudy.realdata.reading.profiles import Profile, Profiles

_MOST_GROUPS = 60  # each takes two of a sample's 127 sections
_MOST_POINTS = 200  # of an arm's covariates, among which the search picks its working points
_CONSTANT_STRESS = Profile((0.0,), ((),))
# In a model x is the time, so a covariate of that name goes by another.
X, X_AS_COVARIATE = "x", "x_"


def covariate_name(name: str) -> str:
    return X_AS_COVARIATE if name == X else name


@dataclass(frozen=True, eq=False)
class Units:
    """Those of one arm. Arrays have a value for each row of `data`."""

    group: str
    profile: Profile
    label: str  # of the profile, if there are several
    data: Lifetimes
    causes: np.ndarray
    covariates: dict[str, np.ndarray]

    def take(self, rows: np.ndarray) -> "Units":
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        own = self.data.take(rows), self.causes[rows], covariates
        return Units(self.group, self.profile, self.label, *own)

    @cached_property
    def conditions(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct (conditions, covariates), and the index of each row's."""
        if not self.covariates:
            return np.empty((1, 0)), np.zeros(len(self.causes), dtype=int)
        matrix = np.column_stack(list(self.covariates.values()))
        order = np.lexsort(matrix.T[::-1])
        new = np.r_[True, (np.diff(matrix[order], axis=0) != 0).any(axis=1)]
        index = np.empty(len(order), dtype=int)
        index[order] = np.cumsum(new) - 1
        return matrix[order][new], index

    @property
    def changes(self) -> dict[str, float]:
        return {change(k): start for k, start in enumerate(self.profile.starts) if k}

    @property
    def arm(self) -> Arm:
        distinct = self.conditions[0]
        spread = np.linspace(0, len(distinct) - 1, min(len(distinct), _MOST_POINTS)).astype(int)
        chosen = np.unique(np.r_[spread, distinct.argmin(axis=0), distinct.argmax(axis=0)])
        points = (tuple(zip(self.covariates, at, strict=True)) for at in distinct[chosen].tolist())
        return Arm(self.group, self.profile.levels, tuple(points))


class Layout:
    """`groups` and `causes` give, by its name in formulas, each one's value in the file."""

    def __init__(self, structure: Structure, data: Lifetimes) -> None:
        self.structure, self.data = structure, data
        self.causes: dict[str, str] = {}
        self.groups: dict[str, str] = {}
        groups = np.zeros(len(data.time), dtype=int)
        causes = np.full(len(data.time), NO_CAUSE)
        if data.causes:
            self.causes = _named(data.causes.values, data.causes.column, data)
            causes = data.causes.codes[data.rows]
        if structure.group:
            column = data.source.require(structure.group)
            values, groups = in_order(*data.labels(column))
            if len(values) > _MOST_GROUPS:
                raise InputError(
                    f"--group {shown(column)} makes {len(values):,} groups, and the limit is "
                    f"{_MOST_GROUPS}: describe them by a --formula, or fit each with --by"
                )
            self.groups = _named(values, column, data)
        covariates = {covariate_name(n): _numbers(data, c) for n, c in data.covariates.items()}
        every = Units("", _CONSTANT_STRESS, "", data, causes, dict(sorted(covariates.items())))
        profiles, followed = _profiles(structure.profiles, data)
        self.arms: list[Units] = []
        for g, group in enumerate(self.groups or [""]):
            for p in np.unique(followed[groups == g]):
                own = every.take(np.flatnonzero((groups == g) & (followed == p)))
                label, profile = profiles[p]
                reached = _reached(profile, float(own.data.time[-1]))
                self.arms.append(Units(group, reached, label, own.data, own.causes, own.covariates))

    @property
    def covariates(self) -> list[str]:
        """As the formulas name them."""
        profiles = self.structure.profiles
        return [*self.data.covariates, *(profiles.covariates if profiles else ())]

    def describe(self) -> str:
        """The groups and the causes, with their sizes, to follow `Lifetimes.describe`."""
        data, parts = self.data, []
        if self.groups:
            sizes = (
                sum(arm.data.counts()["n"] for arm in self.arms if arm.group == group)
                for group in self.groups
            )
            column = shown(self.structure.group)
            parts.append(f"groups by {column}: {_with_sizes(self.groups, list(sizes))}")
        if data.causes:
            codes = data.causes.codes[data.rows] - NO_CAUSE
            masked, *failed = np.bincount(codes, data.failures, len(self.causes) + 1).astype(int)
            hidden = f", {masked:,} masked" * bool(masked)
            parts.append(f"failures by cause: {_with_sizes(self.causes, failed)}{hidden}")
        if profiles := self.structure.profiles:
            parts.append(profiles.note)
        return "".join(f"; {part}" for part in parts)


def _with_sizes(names: dict[str, str], sizes: list[int]) -> str:
    return ", ".join(
        f"{name if name == value else f'{name} for {shown(value)}'} ({size:,})"
        for (name, value), size in zip(names.items(), sizes, strict=True)
    )


def _named(values: list[str], column: str, data: Lifetimes) -> dict[str, str]:
    keys = [key(value).strip(".,;:*") for value in values]
    if alike := [value for value, own in zip(values, keys, strict=True) if keys.count(own) > 1]:
        warnings.warn(
            f"{data.name}, column {shown(column)}: {listed(alike)} differ only in letter case, "
            "spacing or punctuation, and are kept apart: if they are the same, spell them alike",
            stacklevel=2,
        )
    return dict(zip(names_for(values, column), values, strict=True))


def _numbers(data: Lifetimes, column: str) -> np.ndarray:
    content = Content(data.source, column)
    if content.filled.any() and np.isnan(content.numbers).all():
        raise InputError(
            f"{data.name}: a formula needs numbers, but column {shown(column)} holds "
            f"{listed(content.distinct, 4)}: code them as 0 and 1, or use --group {shown(column)}"
        )
    return data.numbers(column)


def _profiles(
    profiles: Profiles | None, data: Lifetimes
) -> tuple[list[tuple[str, Profile]], np.ndarray]:
    """Those that the units follow, each with its label, and the index of each row's."""
    if profiles is None or profiles.selector is None:
        only = profiles.by_value[""] if profiles else _CONSTANT_STRESS
        return [("", only)], np.zeros(len(data.time), dtype=int)
    values, codes = data.labels(profiles.selector)
    labels, places = distinct_labels(pa.array([*profiles.by_value, *values]))
    places = places[len(profiles.by_value) :]
    if (lost := places[codes] >= len(profiles.by_value)).any():
        row = int(lost.argmax())
        raise InputError(
            f"{data.place(row)}: {profiles.name} has no profile {shown(values[codes[row]])}: "
            f"add its steps, or choose from {listed(list(profiles.by_value))}"
        )
    return [(label, profiles.by_value[label]) for label in labels], places[codes]


def _reached(profile: Profile, last: float) -> Profile:
    """Without the steps that no unit saw, which must not seem to identify anything."""
    count = max(1, int(np.searchsorted(profile.starts, last)))
    levels: list[Levels] = [
        tuple((covariate_name(name), value) for name, value in step) for step in profile.levels
    ]
    return Profile(profile.starts[:count], tuple(levels[:count]))
