"""A test of several groups, causes or stresses: the one scheme for every StructuredModel.

Each stratum runs an ordinary scheme on its unit's law, or all are on one joint test. A failure at x
then gets cause c with the probability h_c(x) / h(x).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.compiler.sums import HEADER
from mcstudy.errors import InputError
from mcstudy.families.family import Family
from mcstudy.families.transforms.exposure import change
from mcstudy.models.model import Model
from mcstudy.models.specification import StructuredModel
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.marginal import in_order, side_by_side
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import FRACTION_DRAWS, LifetimeLaw, Scheme, by_unit
from mcstudy.sampling.schemes.inspection import IntervalCensoring, ProgressiveTypeI
from mcstudy.sampling.schemes.late_entry import LateEntry
from mcstudy.sampling.schemes.unlike_units import observe
from mcstudy.sampling.sections import LOWER, RIGHT_CENSORED, Kind, Section, Sections, Stratum
from mcstudy.sampling.tabulated import sampler
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import symbol

Columns = dict[str, np.ndarray]  # (rows or 1, units or 1)


@dataclass(frozen=True, eq=False)
class Group:
    """The units of one stratum, as the test's plan gives them."""

    name: str
    arm: int
    units: int
    scheme: Scheme | None = None  # None on a joint test
    levels: Mapping[str, float | np.ndarray] = field(default_factory=dict)  # or one for each unit
    drawn: Mapping[str, tuple[Family, np.ndarray]] = field(default_factory=dict)  # with its params
    change_times: tuple[float, ...] = ()
    change_failures: tuple[int, ...] = ()  # the stress changes at these failures, of its own test

    @property
    def alike(self) -> bool:
        """Whether its units have one law."""
        return not self.drawn and not any(map(np.ndim, self.levels.values()))


def sections_of(model: StructuredModel, kinds: list[tuple[int, Kind]]) -> Sections:
    """For these kinds of observation, each with its arm. A failure may have a cause."""
    sections = list(RIGHT_CENSORED)
    for arm, kind in kinds:
        sections += [
            Section(kind, place)
            for (own, cause), place in model.places.items()
            if own == arm and (not cause or kind.fails)
        ]
    if len(found := tuple(dict.fromkeys(sections))) >= HEADER:
        raise InputError(
            f"its groups, causes and kinds of observation make {len(found)} sections, and the "
            f"limit is {HEADER - 1}: describe the groups by a covariate"
        )
    return found


@cache
def _parameters(model: Model, population: int) -> Map:
    own = model.populations[population]
    formulas = [own.formulas[name] for name in own.family.parameters]
    return Map(formulas, list(model.symbols.values()), [symbol("#none"), *model.covariates])


def family_params(
    model: Model, population: int, params: np.ndarray, columns: Columns
) -> np.ndarray:
    """(rows or 1, units or 1, the family's parameters), from the model's."""
    covariates = (columns.get(c.data, np.nan) for c in model.covariates)
    given = np.array(np.broadcast_arrays(params[:, :1], *covariates))
    return np.moveaxis(_parameters(model, population)(params, given), 0, -1)


@cache
def cause_shares(model: StructuredModel, arm: int) -> Map:
    places = [place for (own, _), place in model.places.items() if own == arm]
    whole, *causes = (
        model.populations[p].express(model.populations[p].family.law.log_pdf) for p in places
    )
    shares = [fn.exp(cause - whole) for cause in causes[:-1]]
    return Map(shares, list(model.symbols.values()), [symbol("x"), *model.covariates])


@dataclass(eq=False)
class Stratified(Scheme):
    model: StructuredModel  # any model with the same arms and causes can be simulated
    groups: tuple[Group, ...]
    joint: Scheme | None = None
    masked: float = 0.0

    def __post_init__(self) -> None:
        self.units = sum(group.units for group in self.groups)
        own = [(g.arm, s.kind) for g in self.groups for s in self.scheme_of(g).sections]
        self.sections = sections_of(self.model, own)

    def scheme_of(self, group: Group) -> Scheme:
        scheme = self.joint or group.scheme
        assert scheme
        return scheme

    def alone_in(self, arms: set[int]) -> Scheme | None:
        own = [group for group in self.groups if group.arm in arms]
        return own[0].scheme if len(own) == 1 else None

    def censored_fraction(self, law: object, params: np.ndarray) -> float:
        """By simulation. `params` are those of its own model."""
        streams = Streams.of("censored fraction", 0, max(1, FRACTION_DRAWS // self.width))
        return float(1 - self.simulate(self.model, params, streams).failed.mean() / self.units)

    @cached_property
    def width(self) -> int:
        own = (g.scheme.width if g.scheme and g.alike else 3 * g.units for g in self.groups)
        fixed = all(g.scheme and g.alike and g.scheme.pivotal_failures for g in self.groups)
        if fixed and not any(cause for _, cause in self.model.places):  # rows share their counts
            return sum(own) * (1 + len(self.model.covariates))
        return sum(own) * (1 + (len(self.sections) + len(self.model.covariates)) // 3)

    @property
    def own_families(self) -> tuple[Family, ...]:
        drawn = (family for group in self.groups for family, _ in group.drawn.values())
        return (*(f for group in self.groups for f in self.scheme_of(group).own_families), *drawn)

    def simulate(self, model: Model, params: np.ndarray, streams: Streams) -> Samples:
        assert isinstance(model, StructuredModel)
        tests = [self.groups] if self.joint else [(group,) for group in self.groups]
        parts = [part for test in tests for part in self._test(model, test, params, streams)]
        parts = [
            self._with_causes(model, group, part, params, streams.named(f"causes {group.name}"))
            for group, part in zip(self.groups, parts, strict=True)
        ]
        for at, group in enumerate(self.groups):
            if isinstance(scheme := self.scheme_of(group), IntervalCensoring):
                parts[at] = inspected(parts[at], scheme.times, group.alike)
        stops = np.cumsum([part.width for part in parts]).tolist()
        strata = map(Stratum, (group.arm for group in self.groups), [0, *stops], stops)
        return replace(side_by_side(parts, self.sections), strata=tuple(strata))

    def _test(
        self,
        model: StructuredModel,
        groups: tuple[Group, ...],
        params: np.ndarray,
        streams: Streams,
    ) -> list[Samples]:
        """A test's past does not depend on later stress. So where failures change the stress, the
        test is run again on the same random numbers, each time knowing one more change."""
        columns = [_covariates(group, streams) for group in groups]
        parts = self._run(model, groups, columns, params, streams)
        counts = groups[0].change_failures
        for step, failure in enumerate(counts, 1):
            columns = [own | {change(step): _time_of(failure, parts)} for own in columns]
            parts = self._run(model, groups, columns, params, streams)
        # Read again, so that rounding cannot put the failure after the change that it made.
        changes = {change(step): _time_of(failure, parts) for step, failure in enumerate(counts, 1)}
        return [replace(part, columns={**part.columns, **_spread(changes, part)}) for part in parts]

    def _run(
        self,
        model: StructuredModel,
        groups: tuple[Group, ...],
        columns: list[Columns],
        params: np.ndarray,
        streams: Streams,
    ) -> list[Samples]:
        places = [model.places[group.arm, ""] for group in groups]
        families: list[LifetimeLaw] = [
            # A table pays only where the units of every replicate have the same parameters.
            sampler(family) if group.alike and not groups[0].change_failures else family
            for group, place in zip(groups, places, strict=True)
            for family in [model.populations[place].family]
        ]
        own = [family_params(model, p, params, c) for p, c in zip(places, columns, strict=True)]
        scheme, test = _timed(self.scheme_of(groups[0])), streams.named(f"test {groups[0].name}")
        if not self.joint and groups[0].alike:
            part = scheme.draw(families[0], own[0][:, 0], test)
            return [replace(part, columns={**part.columns, **_spread(columns[0], part)})]
        if isinstance(scheme, LateEntry):  # no unit's fate turns on another's
            return [
                replace(scheme, units=g.units).draw(law, p, streams.named(f"units {g.name}"), c)
                for g, law, p, c in zip(groups, families, own, columns, strict=True)
            ]
        lifetimes = [
            _lifetimes(family, matrix, streams.named(f"units {g.name}").exponential(g.units))
            for g, family, matrix in zip(groups, families, own, strict=True)
        ]
        seen, parts, start = observe(scheme, np.hstack(lifetimes), test), [], 0
        for group, covariates in zip(groups, columns, strict=True):
            units, start = slice(start, start + group.units), start + group.units
            part = Samples(seen.time[:, units], seen.counts[:, :, units], seen.sections)
            further = {name: column[:, units] for name, column in seen.columns.items()}
            parts.append(in_order(replace(part, columns=further | _spread(covariates, part))))
        return parts

    def _with_causes(
        self,
        model: StructuredModel,
        group: Group,
        part: Samples,
        params: np.ndarray,
        streams: Streams,
    ) -> Samples:
        whole, *causes = (place for (arm, _), place in model.places.items() if arm == group.arm)
        sections = tuple(Section(section.kind, whole) for section in part.sections)
        if not causes:
            return replace(part, sections=sections)
        width = part.width
        covariates = (part.columns.get(c.data, np.nan) for c in model.covariates)
        given = np.array(np.broadcast_arrays(part.time, *covariates))
        bounds = np.cumsum(cause_shares(model, group.arm)(params, given), axis=0)
        cause = (streams.uniform(width) > bounds).sum(axis=0)
        if self.masked:
            cause[streams.uniform(width, part=1) < self.masked] = -1
        counts = np.empty((len(part), len(sections) + len(causes), width))
        counts[:, : len(sections)] = part.counts
        for c, s in [(-1, 0), *enumerate(range(len(sections), counts.shape[1]))]:
            counts[:, s] = part.counts[:, 0] * (cause == c)
        by_cause = (Section(Kind.EXACT, place) for place in causes)
        return replace(part, counts=counts, sections=(*sections, *by_cause))


def _timed(scheme: Scheme) -> Scheme:
    """The same test with its failures timed, since a cause depends on the time."""
    if isinstance(scheme, IntervalCensoring):
        return ProgressiveTypeI(scheme.units, scheme.times, scheme.removals, scheme.shares)
    return scheme


def inspected(timed: Samples, times: np.ndarray, alike: bool) -> Samples:
    """What inspections at these times see. Units that are `alike` are counted together."""
    visit = np.searchsorted(times, timed.time)
    counts = {}
    for (kind, population), own in zip(timed.sections, timed.counts.swapaxes(0, 1), strict=True):
        if kind is Kind.EXACT:
            counts[Section(Kind.LEFT, population)] = own * (visit == 0)
            counts[Section(Kind.INTERVAL, population)] = own * (visit > 0)
        else:
            counts[Section(kind, population)] = own
    stacked, columns = np.stack(list(counts.values()), axis=1), timed.columns
    if alike:
        stacked = np.stack(
            [(stacked * (visit == k)[:, None]).sum(axis=2) for k in range(len(times))], -1
        )
        columns = {name: np.repeat(c[:, :1], len(times), axis=1) for name, c in columns.items()}
        visit = np.tile(np.arange(len(times)), (len(timed), 1))
    lower = times[np.maximum(visit - 1, 0)]
    return Samples(times[visit], stacked, tuple(counts), {**columns, LOWER: lower})


def _covariates(group: Group, streams: Streams) -> Columns:
    columns = {name: np.reshape(level, (1, -1)) for name, level in group.levels.items()}
    for name, (family, params) in group.drawn.items():
        own = streams.named(f"covariate {group.name} {name}")
        columns[name] = sampler(family).time_at(params, own.exponential(group.units))
    times = group.change_times or [np.inf] * len(group.change_failures)
    return columns | {change(step): np.array([[time]]) for step, time in enumerate(times, 1)}


def _spread(columns: Columns, part: Samples) -> Columns:
    width = part.width
    return {name: np.broadcast_to(c, (len(c), width)) for name, c in columns.items()}


def _lifetimes(family: LifetimeLaw, params: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    each, laid_out = by_unit(params, hazard.shape)
    return family.time_at(each, hazard.reshape(laid_out)).reshape(hazard.shape)


def _time_of(failure: int, parts: list[Samples]) -> np.ndarray:
    """(rows, 1): when the test saw its failure of this number; inf if it ended before."""
    whole = parts[0] if len(parts) == 1 else in_order(side_by_side(parts))
    so_far = np.cumsum(whole.count(Kind.EXACT), axis=1)
    return np.where(so_far >= failure, whole.time, np.inf).min(axis=1, keepdims=True)
