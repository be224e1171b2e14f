"""[[method]] entries: their labels, and the method that each becomes in a cell."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from mcstudy.errors import InputError, located, unknown
from mcstudy.families.family import Family
from mcstudy.families.structure import confounded
from mcstudy.formulas.keys import Keys, finite_number, spelt
from mcstudy.losses import Loss
from mcstudy.methods.base import Method, Setting
from mcstudy.methods.catalogue import METHODS
from mcstudy.methods.formula.others import callable_name
from mcstudy.methods.revisions import revision_of
from mcstudy.models.estimands import Estimand
from mcstudy.models.model import Model
from mcstudy.plugins import units
from mcstudy.plugins.calling import Bound, Signature
from mcstudy.plugins.measures import Measured
from mcstudy.plugins.methods import PlugInMethod
from mcstudy.plugins.registry import PlugIn
from mcstudy.plugins.sample import sample_at
from mcstudy.records import MethodDesign, Target
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.random import RandomCensoring
from mcstudy.sampling.schemes.stratified import Stratified
from mcstudy.sampling.sections import RANKED_KINDS
from mcstudy.study.cells import Cell, content_key, numeric
from mcstudy.study.estimands import StudyEstimands
from mcstudy.study.grid import Entry
from mcstudy.study.placing import placed
from mcstudy.study.structured.identifiability import check_identifiable
from mcstudy.study.vocabulary import Vocabulary
from mcstudy.symbolic.parser import find_name

SHARED_KEYS = ("family", "known", "estimands", "level")
Named = TypeVar("Named", Estimand, Target)


@dataclass
class Plan:
    """One variant of an entry."""

    place: str
    name: str
    label: str
    table: dict[str, Any]
    plug_in: PlugIn | None
    signature: Signature | None
    # The study's plans by the names that a formula may call them; several where a name is shared.
    peers: dict[str, list["Plan"]] = field(default_factory=dict, repr=False, compare=False)

    def describe(self, defaults: dict[str, Any]) -> str:
        """With the options that were given, and those defaults that a paper would state."""
        stated = {
            key: defaults[key] for key in ("loss", "interval", "sampler") if defaults.get(key)
        }
        if defaults.get("prior") == {}:
            stated = {"prior": "1/value if positive, else flat"} | stated
        table = self.table | {key: value for key, value in stated.items() if value != "none"}
        options = "; ".join(f"{key} = {_written(value)}" for key, value in table.items())
        text = self.plug_in.description if self.plug_in else METHODS[self.name].description
        return f"{text}, with {options}" if options else text


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}:{_written(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ",".join(map(_written, value)) or "none"
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def read_plans(entries: Sequence[Entry], vocabulary: Vocabulary) -> list[Plan]:
    plans: list[Plan] = []
    for entry in entries:
        for variant in entry.variants():
            with located(entry.place):
                plan = _plan(entry.place, variant, vocabulary)
            if not any(
                (p.name, p.label, p.table) == (plan.name, plan.label, plan.table) for p in plans
            ):
                plans.append(plan)
    namesakes: dict[str, list[Plan]] = {}
    for plan in plans:
        namesakes.setdefault(plan.label, []).append(plan)
    for group in namesakes.values():
        _tell_apart(group)
    labels = [plan.label for plan in plans]
    peers = {callable_name(label): group for label, group in namesakes.items()}
    peers |= {callable_name(plan.label): [plan] for plan in plans}
    for plan in plans:
        plan.peers = peers
        if labels.count(plan.label) > 1:
            raise InputError(
                f"{plan.place}: two methods are labelled '{plan.label}': give one another label"
            )
    return plans


def _plan(place: str, variant: dict[str, Any], vocabulary: Vocabulary) -> Plan:
    table = spelt(variant, ("name", "label"), others=True)
    if "name" not in table:
        raise InputError('.name is missing: write, say, name = "mle"')
    with located(".name"):
        name, plug_in = vocabulary.find("method", table.pop("name"))
    if not isinstance(label := table.pop("label", name), str) or not label.strip():
        raise InputError(".label must be some text in quotes")
    signature = Signature(plug_in, 1, ["rng"]) if plug_in else None
    own = signature.options if signature else METHODS[name].keys
    allowed = ["name", "label", *SHARED_KEYS, *own]
    return Plan(place, name, label.strip(), placed(table, allowed), plug_in, signature)


def _tell_apart(group: list[Plan]) -> None:
    """Add to a shared label what varies among those who share it."""
    tables = [{"name": plan.name} | plan.table for plan in group]
    keys = dict.fromkeys(key for table in tables for key in table)
    varying = [key for key in keys if any(table.get(key) != tables[0].get(key) for table in tables)]
    for plan, table in zip(group, tables, strict=True):
        # Text such as "linex(1)" says what it is; a number or a list needs its key.
        parts = [
            value if isinstance(value, str) and key in _SELF_EVIDENT else f"{key}={_written(value)}"
            for key in varying
            if (value := table.get(key)) is not None
        ]
        plan.label = " ".join([plan.label, *parts])


_SELF_EVIDENT = ("name", "interval", "loss", "kind", "family", "criterion", "prior", "positions")


@dataclass(frozen=True)
class Builder:
    vocabulary: Vocabulary
    estimands: StudyEstimands
    level: float
    losses: tuple[Loss, ...]
    measures: Sequence[PlugIn]
    within: tuple[str, ...] = ()  # the labels of the formulas for which a method is being built

    def build(
        self, plan: Plan, cell: Cell, own: list[Estimand] | list[Target]
    ) -> tuple[Method, MethodDesign]:
        """`own` are the cell's estimands."""
        keys = Keys(plan.table, plan.table, numeric(cell.values))
        level = keys.number("level", self.level, 0, 1)
        identity: list[Any] = [plan.name, level]
        if cell.truth:
            setting = self._setting(keys, cell, level, [e for e in own if isinstance(e, Estimand)])
            if plan.name == "formula":
                peers = {name: partial(self._peer, plan, name, cell, keys) for name in plan.peers}
                setting = replace(setting, peers=peers)
            identity += [setting.model.identity, setting.known]
            method = (
                self._plugged(plan, cell, keys, level, setting)
                if plan.plug_in
                else self._built_in(plan, keys, setting)
            )
            method.setting = setting
        elif plan.plug_in:
            for key in ("family", "known"):
                keys.refuse(key, "has no meaning for data from a generator")
            method = self._plugged(
                plan,
                cell,
                keys,
                level,
                self._chosen(keys, [t for t in own if isinstance(t, Target)]),
            )
        else:
            raise InputError(
                "it needs lifetimes from a family: a generator's data goes to plug-in methods"
            )
        corrections = revision_of(method)
        if self.measures:
            method = Measured(method, self.measures, cell.values | {"level": level})
        formulas = [
            (t.name, "".join(self.estimands.formulas.get(t.name, t.name).split()))
            for t in method.targets
        ]
        code = [plug_in.identity for plug_in in (plan.plug_in, *self.measures) if plug_in]
        code += [cell.code] if cell.code else []
        keys.read.pop("level", None)
        key = content_key(identity, keys.read, formulas, code)
        key = content_key(key, corrections) if corrections else key
        return method, MethodDesign(
            plan.label, key, plan.describe(keys.defaults), level, method.targets, corrections
        )

    def _peer(self, plan: Plan, name: str, cell: Cell, keys: Keys, texts: Sequence[str]) -> Method:
        """The method that a formula calls `name`, for these estimands. Its key joins `keys`."""
        other, *alike = plan.peers[name]
        if any(_estimating(one.table) != _estimating(other.table) for one in alike):
            labels = ", ".join(callable_name(one.label) for one in plan.peers[name])
            raise InputError(f"several methods have that label: write one of {labels}")
        if other.label in (within := (*self.within, plan.label)):
            raise InputError(f"'{other.label}' would need its own estimate: call another method")
        named = self.estimands.formulas
        wanted = {text: named.get(find_name(text, named) or "", text) for text in texts}
        estimands = StudyEstimands(wanted)
        own = estimands.of(cell)
        estimands.check_all_used()
        table = _estimating(other.table) | {"estimands": list(texts)}
        if not other.plug_in and "interval" in METHODS[other.name].keys:
            table["interval"] = "none"
        builder = replace(
            self, estimands=StudyEstimands(named | wanted), measures=(), within=within
        )
        method, design = builder.build(replace(other, table=table), cell, own)
        keys.note(f"method {name}", design.key)
        return method

    def _setting(self, keys: Keys, cell: Cell, level: float, estimands: list[Estimand]) -> Setting:
        assert cell.truth and isinstance(cell.source, Scheme)
        model = cell.model
        if "family" in keys:
            if not model.is_family:
                raise InputError(
                    ".family cannot change a model of groups, causes or covariates, whose sharing "
                    "and formulas name one family's parameters: remove it, or fit the other "
                    "family in a plug-in method"
                )
            with located(".family"):
                model = Model.of(self.vocabulary.family(keys.raw("family")))
        if model is not cell.model:
            estimands = self.estimands.of(cell, model.family)
        with located(".known"):
            known = known_parameters(keys, model)
        chosen = tuple(self._chosen(keys, estimands))

        def fitted(family: Family) -> Family:
            """Starting values change no data, so they identify the method and not the cell."""
            keys.note(f"start of {family.name}", family.start, {})
            return family

        def find(name: str) -> Family:
            return fitted(self.vocabulary.family(name))

        if isinstance(cell.source, RandomCensoring):
            fitted(cell.source.censor)
        for family in model.families:
            fitted(family)
        return Setting(
            model,
            known,
            cell.source,
            level,
            chosen,
            find,
            cell.truth,
            self.losses,
        )

    def _chosen(self, keys: Keys, estimands: list[Named]) -> list[Named]:
        if "estimands" not in keys:
            return estimands
        names = self.estimands.formulas or [estimand.name for estimand in estimands]
        wanted = keys.texts("estimands")
        with located(".estimands"):
            for name in wanted:
                if find_name(name, names) is None:
                    raise unknown("estimand", name, names)
        return [e for e in estimands if any(find_name(name, names) == e.name for name in wanted)]

    def _built_in(self, plan: Plan, keys: Keys, setting: Setting) -> Method:
        if not setting.free:
            raise InputError(".known leaves no parameter to estimate")
        if not setting.model.is_family:
            if plan.name != "bayes":
                check_identifiable(setting)
        elif plan.name not in ("bayes", "select") and (
            lost := confounded(setting.family, setting.free)
        ):
            raise InputError(
                f"{setting.family.name} is not identifiable: {' and '.join(lost)} can change "
                "together without changing the distribution. "
                f'Hold one fixed, as in known = ["{lost[-1]}"]'
            )
        return METHODS[plan.name].build(setting, keys)

    def _plugged(
        self, plan: Plan, cell: Cell, keys: Keys, level: float, aim: Setting | list[Target]
    ) -> Method:
        assert plan.signature
        given = plan.signature.values(
            {k: v for k, v in plan.table.items() if k not in SHARED_KEYS}, keys.factors
        )
        keys.note("options", given)
        known = aim.known if isinstance(aim, Setting) else {}
        bound = plan.signature.bind(given, {"level": level, "known": known}, known, cell.values)
        ignored = list(self.estimands.formulas)
        if not isinstance(aim, Setting):
            return PlugInMethod(bound, level, aim, ignored=ignored)
        view = _view(aim, bound)
        ignored += aim.model.parameters
        estimands = [
            e
            for e in aim.estimands
            if not e.pointwise and not (e.depends_on and e.depends_on <= known.keys())
        ]
        if not estimands:
            raise InputError(
                "it has no estimand here: add one that is a single number and is not known"
            )
        return PlugInMethod(bound, level, aim.targets(estimands), estimands, known, ignored, view)


def _view(setting: Setting, bound: Bound) -> Callable[[Samples, int], Any]:
    """What a plug-in method is given of each sample."""
    if not isinstance(setting.scheme, Stratified):
        setting.require(RANKED_KINDS)
        return sample_at
    setting.require(units.KINDS)
    if bound.compiled:
        raise InputError(
            "with groups, causes or covariates it is given a DataFrame, which numba cannot take: "
            "pass the columns to your compiled function from a plain one"
        )
    return units.Units(setting.scheme)


def _estimating(table: dict[str, Any]) -> dict[str, Any]:
    """Without the keys that change no estimate."""
    return {key: value for key, value in table.items() if key not in ("interval", "estimands")}


def known_parameters(keys: Keys, model: Model) -> dict[str, float]:
    """A list holds parameters at their true values; a table, at any."""
    given = keys.raw("known", [])
    if not isinstance(given, dict):
        names = given if isinstance(given, list) else [given]
        given = dict.fromkeys(map(str, names))
    values = {}
    for name, value in (
        dict.fromkeys(model.fixed) | spelt(given, model.parameters, others=True)
    ).items():
        if name not in model.parameters:
            whose = model.family.name if model.is_family else "the model"
            raise unknown(f"parameter of {whose}", name, model.parameters)
        if value is None and name not in keys.factors:
            raise InputError(
                f"the model has no {name}: give its value, as in known = {{ {name} = 2 }}"
            )
        values[name] = finite_number(keys.factors[name] if value is None else value, keys.factors)
    return model.checked(values)
