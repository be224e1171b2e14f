"""The [[sample]] of a model with groups, causes or covariates."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mcstudy.errors import InputError, located, unknown
from mcstudy.families.family import Family
from mcstudy.families.transforms.exposure import change
from mcstudy.families.validity import check_distribution, parameter_values
from mcstudy.formulas.keys import Keys, spelt
from mcstudy.models.specification import (
    Arm,
    Specification,
    StructuredModel,
    structured_model,
)
from mcstudy.models.summaries import evaluator
from mcstudy.sampling.schemes.catalogue import SCHEMES, TrueLaw, sample_size
from mcstudy.sampling.schemes.pooled import PooledLaw
from mcstudy.sampling.schemes.stratified import Group, Stratified, family_params
from mcstudy.sampling.schemes.unlike_units import check_runs_on_unlike_units, set_size
from mcstudy.sampling.sections import RIGHT_CENSORED, Kind
from mcstudy.study.schemes import Sampling, read_scheme
from mcstudy.study.structured.model import checked_name
from mcstudy.study.structured.stresses import Stresses, read_stresses
from mcstudy.study.vocabulary import Vocabulary

_OWN_KEYS = ("group", "joint", "masked", "steps", "covariates")
_SCHEME_KEYS = {"censoring", *(key for entry in SCHEMES.values() for key in entry.keys)}
_POOLED_UNITS = 256  # that stand for a drawn covariate's law: a fraction is then right to 0.1%
# A failure of these kinds has a cause that is known, and that its likelihood has no term for.
_WITHOUT_CAUSES = (Kind.RECORD, Kind.LOWER_RECORD)


class _Plan(NamedTuple):
    name: str
    arm: Arm
    stresses: Stresses
    keys: dict[str, Any]  # its scheme's: those above the groups, and its own
    own: dict[str, Any]


@contextmanager
def _within(plan: str) -> Iterator[None]:
    with located(f".group.{plan}" if plan else ""):
        yield


def read_sample(
    table: dict[str, Any],
    specification: Specification,
    values: dict[str, Any],
    vocabulary: Vocabulary,
) -> Sampling:
    for name in specification.covariates:
        if name in (*_SCHEME_KEYS, *_OWN_KEYS):
            raise InputError(f"{name} is a key of samples: give the model's covariate another name")
    allowed = (*specification.covariates, *_OWN_KEYS, *_SCHEME_KEYS)
    given = spelt(table, allowed, others=True)
    options = Keys({k: given.pop(k) for k in ("joint", "masked") if k in given}, _OWN_KEYS, values)
    joint, masked = options.flag("joint"), options.share("masked") if "masked" in options else 0.0
    if "masked" in options and not any(c.cause for c in specification.components):
        raise InputError(".masked hides causes, and the model has none: remove it")
    with located(".group"):
        groups = _groups(given.pop("group", {}), specification, allowed)
    plans = []
    for name, own in groups.items():
        with _within(name):
            plans.append(_plan(name, given, own, specification, values, vocabulary))
    model = _model(specification, plans)
    reader = _Tests(model, plans, values, vocabulary)
    tests = {"": reader.joint(given)} if joint else {p.name: reader.alone(p) for p in plans}
    scheme = Stratified(model, tuple(reader.groups), tests[""].scheme if joint else None, masked)
    factors = _factors(plans, tests, scheme) | options.read
    if joint:
        factors["joint"] = "joint"
    identity: list[Any] = [[name, test.identity, test.read] for name, test in tests.items()]
    identity += [
        [p.name, g.units, p.stresses.identity()] for p, g in zip(plans, scheme.groups, strict=True)
    ]
    descriptions = tuple(text for test in tests.values() for text in test.descriptions)
    return Sampling(scheme, identity, {"joint": joint, "masked": masked}, factors, descriptions)


def _groups(table: object, specification: Specification, allowed: Any) -> dict[str, dict[str, Any]]:
    """A model's groups are the sample's. If it has none, the sample may have its own."""
    named = list(filter(None, specification.groups))
    groups: dict[str, dict[str, Any]] = {name: {} for name in named}
    for name, own in spelt(table, named, others=True).items():
        if named and name not in named:
            raise unknown("group", name, named)
        with located(f".{checked_name(name, 'group')}"):
            groups[name] = spelt(own, allowed, others=True)
            for key in groups[name].keys() & {"group", "joint", "masked"}:
                raise InputError(f".{key} is for the whole sample: move it above the groups")
    return groups or {"": {}}


def _plan(
    name: str,
    above: dict[str, Any],
    own: dict[str, Any],
    specification: Specification,
    values: dict[str, Any],
    vocabulary: Vocabulary,
) -> _Plan:
    group = name if name in specification.groups else ""
    needed = specification.covariates_of(specification.of_group(group))
    # What only other groups need may stand above them all.
    keys = {k: v for k, v in above.items() if k in needed or k not in specification.covariates}
    keys |= own
    stresses = read_stresses(keys, needed, values, vocabulary)
    arm = stresses.arm(group)
    _check_laws(specification, arm, values)
    return _Plan(name, arm, stresses, keys, {k: v for k, v in own.items() if k in keys})


def _check_laws(specification: Specification, arm: Arm, values: dict[str, Any]) -> None:
    conditions = arm.conditions
    for levels in dict.fromkeys([*conditions[:: len(arm.points)], conditions[-1]]):
        for component in specification.of_group(arm.group):
            names, formulas = zip(*component.formulas, strict=True)
            found = dict(
                zip(names, evaluator(*formulas)(values | dict(levels)).tolist(), strict=True)
            )
            speed = [found.pop(n) for n in names if n not in component.family.parameters]
            try:
                check_distribution(component.family, parameter_values(component.family, found))
                if speed and not 0 < speed[0] < np.inf:
                    raise InputError(f"acceleration is {speed[0]:g} but must be positive")
            except InputError as error:
                at = ", ".join(f"{name} = {level:g}" for name, level in levels)
                whose = f"{component.name}'s" if component.name else "the model's"
                problem = str(error).removeprefix(".")
                raise InputError(f"{f'at {at}, ' if at else ''}{whose} {problem}") from None


def _model(specification: Specification, plans: list[_Plan]) -> StructuredModel:
    """Plans that differ only in their constant covariates are one arm."""
    points: dict[Arm, dict[Any, None]] = {}
    for plan in plans:
        points.setdefault(replace(plan.arm, points=()), {}).update(dict.fromkeys(plan.arm.points))
    arms = tuple(replace(arm, points=tuple(own)) for arm, own in points.items())
    return structured_model(specification, arms)


class _Tests:
    """Reads the schemes, and gathers the `groups` that run under them."""

    def __init__(
        self,
        model: StructuredModel,
        plans: list[_Plan],
        values: dict[str, Any],
        vocabulary: Vocabulary,
    ) -> None:
        self._model, self._plans, self._values, self._vocabulary = model, plans, values, vocabulary
        self.groups: list[Group] = []

    def alone(self, plan: _Plan) -> Sampling:
        with _within(plan.name):
            family, params = self._law(plan)
            law = PooledLaw([(family, params, 1.0)]) if plan.stresses.drawn else family
            test = self._read(plan.keys, [plan], TrueLaw(law, params[:1], self._vocabulary.family))
        self.groups.append(replace(self._group(plan, test.scheme.units), scheme=test.scheme))
        return test

    def joint(self, above: dict[str, Any]) -> Sampling:
        plans = self._plans
        if len(plans) < 2:
            raise InputError(".joint puts several groups on one test, and there is only one")
        for plan in plans:
            with _within(plan.name):
                for key in plan.own.keys() - {"n"}:
                    raise InputError(
                        f".{key} is for the whole joint test: move it above the groups"
                    )
                if plan.stresses.failures != plans[0].stresses.failures:
                    raise InputError(".steps: on a joint test all change at the same failures")
                size = Keys({k: v for k, v in plan.keys.items() if k == "n"}, ["n"], self._values)
                self.groups.append(self._group(plan, sample_size(size)))
        n = sum(group.units for group in self.groups)
        if "n" in above and all("n" in plan.own for plan in plans) and above["n"] != n:
            raise InputError(f".n is {above['n']} but the groups have {n} units: remove it")
        parts = [(*self._law(p), g.units / n) for p, g in zip(plans, self.groups, strict=True)]
        law = TrueLaw(PooledLaw(parts), parts[0][1][:1], self._vocabulary.family)
        test = self._read(plans[0].keys | {"n": n}, plans, law)
        self.groups = [replace(g, units=g.units * set_size(test.scheme)) for g in self.groups]
        return test

    def _arm(self, plan: _Plan) -> int:
        arms = [(arm.group, arm.steps) for arm in self._model.arms]
        return arms.index((plan.arm.group, plan.arm.steps))

    def _group(self, plan: _Plan, units: int) -> Group:
        own = plan.stresses
        drawn = {name: (family, family.matrix(v)) for name, (family, v) in own.drawn.items()}
        return Group(
            plan.name, self._arm(plan), units, None, own.levels, drawn, own.times, own.failures
        )

    def _law(self, plan: _Plan) -> tuple[Family, np.ndarray]:
        """A unit's family, and its parameters for each of some typical units."""
        own, place = plan.stresses, self._model.places[self._arm(plan), ""]
        times = own.times or [np.inf] * len(own.failures)
        columns = own.typical(_POOLED_UNITS)
        columns |= {change(step): np.array([[time]]) for step, time in enumerate(times, 1)}
        params = family_params(self._model, place, self._model.matrix(self._values), columns)
        return self._model.populations[place].family, params[0]

    def _read(self, keys: dict[str, Any], plans: list[_Plan], law: TrueLaw) -> Sampling:
        counted = plans[0].stresses.failures
        if counted and ("censored" in keys or "quantile" in str(keys).lower()):
            raise InputError(
                "where failures change the stress, the lifetimes have no one law for censored or "
                'quantile() to be read from: give the times as numbers, or use censoring = "type2"'
            )
        test = read_scheme(keys, self._values, law, self._vocabulary)
        scheme, name = test.scheme, test.factors["censoring"]
        if test.code:
            raise InputError(
                ".censoring: a plug-in scheme takes a single population: use a built-in"
            )
        if len(plans) > 1 or plans[0].stresses.drawn:
            check_runs_on_unlike_units(scheme)
        if counted and scheme.sections != RIGHT_CENSORED:
            raise InputError(f".steps.failures needs a scheme that times each failure, not {name}")
        if counted and counted[-1] >= (scheme.pivotal_failures or scheme.units):
            raise InputError(
                f".steps.failures: the test is over by failure {counted[-1]}: change sooner"
            )
        specification = self._model.specification
        if any(c.cause for plan in plans for c in specification.of_group(plan.arm.group)) and any(
            section.kind in _WITHOUT_CAUSES for section in scheme.sections
        ):
            raise InputError(
                f"competing causes go with a life test, and {name} keep only values, without "
                "what ended each life: choose another scheme, or leave out the causes"
            )
        return test


def _factors(plans: list[_Plan], tests: dict[str, Sampling], scheme: Stratified) -> dict[str, Any]:
    """`n` counts all the units. A group's own are named after it, and the rest stand once."""
    size = set_size(scheme.joint) if scheme.joint else 1
    each = {
        plan.name: ({"n": group.units // size} if scheme.joint else tests[plan.name].factors)
        | plan.stresses.factors()
        for plan, group in zip(plans, scheme.groups, strict=True)
    }
    own = {"n", *(key for plan in plans for key in plan.own)} - {"censoring"}
    found: dict[str, Any] = {"n": scheme.units} | (tests[""].factors if scheme.joint else {})
    for name, factors in each.items():
        for key, value in factors.items():
            common = key not in own and all(other.get(key) == value for other in each.values())
            found[key if common or not name else f"{name}_{key}"] = value
    return found
