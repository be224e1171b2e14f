"""The method `formula`: reads `estimates` or `minimise`, and makes a point method of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mcstudy.errors import InputError, located, unknown
from mcstudy.formulas.keys import Keys, shown
from mcstudy.methods import point
from mcstudy.methods.base import Estimator, Fit, Method, Setting, Work
from mcstudy.methods.estimators.components import by_components
from mcstudy.methods.estimators.formulas.closed_form import ClosedForm, Stated
from mcstudy.methods.estimators.formulas.criterion import Criterion
from mcstudy.methods.estimators.formulas.language import Reader
from mcstudy.methods.estimators.formulas.minimum import minimiser
from mcstudy.methods.formula.others import Others, WithOthers, callable_name
from mcstudy.models.estimands import Estimand
from mcstudy.models.specification import StructuredModel
from mcstudy.sampling.sections import RANKED_KINDS
from mcstudy.symbolic.expr import Expr, symbol
from mcstudy.symbolic.parser import VERBATIM, find_name

KEYS = ("estimates", "minimise", *point.KEYS)
BuiltIn = Mapping[str, Callable[[Setting, Keys], Method]]


def _bare(text: str) -> str:
    return "".join(text.split())


class _Reading:
    """The formulas of one entry, with the numbers and the methods that they refer to."""

    def __init__(self, setting: Setting, keys: Keys, built_in: BuiltIn) -> None:
        self._setting, self._built_in = setting, built_in
        self.texts: dict[str, str] = {}
        # A factor that is a true value is left out, so that no estimator sees one by accident.
        hidden = {*setting.model.parameters, *(setting.truth.values if setting.truth else ())}
        self._factors = {k: v for k, v in keys.factors.items() if k not in hidden}
        self._numbers = {f"#factor {name}": value for name, value in self._factors.items()}
        self.constants: dict[str, float] = {}  # those of the numbers that are used
        self.others = Others(
            {callable_name(name): partial(self._default, make) for name, make in built_in.items()}
            | dict(setting.peers)
        )
        factors = {name: symbol(f"#factor {name}") for name in self._factors}
        names = dict(setting.model.symbols)
        if setting.model.is_family and self._factors.get("n") not in (None, setting.scheme.units):
            names.setdefault("n", factors["n"])  # it counts groups, or sets
        functions = self.others.functions | {"true": (VERBATIM, self._true)}
        self.reader = Reader(names, factors, functions)

    def __call__(self, place: str, text: object) -> Expr:
        with located(place):
            if type(text) not in (str, int, float):
                raise InputError(f"expected a formula in quotes but found {shown(text)}")
            formula = self.reader(str(text))
        read = sorted(self.reader.reached(formula))
        self.constants |= {name: self._numbers[name] for name in read if name in self._numbers}
        self.texts[place] = _bare(str(text))
        if self.reader.reads_times(formula):
            self._setting.require(RANKED_KINDS)
        return formula

    def in_group(self, table: dict[str, Any], group: Setting) -> Estimator:
        """The same formulas for one group alone, where they can read only built-in methods."""
        group = replace(group, estimands=(), peers={})
        factors = self._factors | {"n": group.scheme.units}
        own = _Reading(group, Keys({}, (), factors), self._built_in)
        if lacking := [name for name in group.free if not find_name(name, table)]:
            raise InputError(f".estimates: to serve each group, add a formula for {lacking[0]}")
        estimator = own.finished(_closed_form(own, group, table)[0])
        self.texts, self.constants = self.texts | own.texts, self.constants | own.constants
        return estimator

    def finished(self, estimator: Estimator) -> Estimator:
        self.others.build()
        return WithOthers(estimator, self.others) if self.others.methods else estimator

    def _estimand(self, text: str, true: bool = False) -> Estimand:
        """Of the fitted model, or of the `true` one; by its name in the study, or as a formula."""
        model, truth = self._setting.model, self._setting.truth
        named = {estimand.name: estimand.text for estimand in self._setting.estimands}
        formula = named[name] if (name := find_name(text, named)) else text
        self.texts[f"estimand {text}"] = _bare(formula)
        law = model.specification if isinstance(model, StructuredModel) else model.family
        law, names = (truth.law, truth.values) if true and truth else (law, model.parameters)
        estimand = Estimand(text, formula, law, tuple(names), self._factors, truth)
        if estimand.pointwise:
            raise InputError("x has no value here: write a time in its place, as in sf(1.5)")
        return estimand

    def _true(self, text: str) -> Expr:
        if not self._setting.truth:
            raise InputError("true() has no meaning for real data: write a number in its place")
        name = f"#true({text})"
        with located(f"true({text})"):
            self._numbers[name] = float(self._estimand(text, true=True).true_value())
        return symbol(name)

    def _default(self, make: Callable[[Setting, Keys], Method], texts: Sequence[str]) -> Method:
        """A built-in method with its defaults, and this entry's family and known parameters."""
        estimands = tuple(self._estimand(text) for text in texts)
        table = {"interval": "none"}
        return make(
            replace(self._setting, estimands=estimands, truth=None),
            Keys(table, table, self._factors),
        )


def _closed_form(reading: _Reading, setting: Setting, table: object) -> tuple[Estimator, Setting]:
    """Also the setting with just the estimands that the formulas give."""
    if not isinstance(table, dict) or not table:
        raise InputError(
            f".estimates is {shown(table)} but must give a formula for each name, "
            'as in { scale = "mean(x)" }'
        )
    estimands, formulas = {e.name: e for e in setting.estimands}, {}
    for written, text in table.items():
        alike = (name for name, e in estimands.items() if _bare(written) == _bare(e.text))
        name = find_name(written, [*setting.model.parameters, *estimands]) or next(alike, None)
        with located(".estimates"):
            if name is None:
                raise unknown(
                    "parameter or estimand", written, dict.fromkeys([*setting.free, *estimands])
                )
            if name not in setting.model.parameters:
                if estimands[name].pointwise:
                    raise InputError(f"{name} is a whole curve: give formulas for the parameters")
                if parameter := estimands[name].parameter:
                    name = parameter
                else:
                    estimands[name] = stated = Stated(estimands[name])
                    name = stated.key
            if name in setting.known or name in formulas:
                raise InputError(f"{written} is known or given already: remove its formula")
        formulas[name] = reading(f".estimates.{written}", text)
    if any(map(reading.reader.reads_times, formulas.values())) and not setting.model.is_family:
        raise InputError(
            ".estimates: with several populations, combine other methods' estimates, or give a "
            "formula for each parameter of the family, which then serves each group"
        )
    have = {*formulas, *setting.known}
    kept = tuple(e for e in estimands.values() if isinstance(e, Stated) or e.depends_on <= have)
    with located(".estimates"):
        estimator = ClosedForm(reading.reader, formulas, setting, reading.constants)
    return estimator, replace(setting, estimands=kept)


def _serves_each_group(setting: Setting, table: object) -> bool:
    """Whether `estimates` names the parameters of the groups' family, and not the model's."""
    if setting.model.is_family or not isinstance(table, dict):
        return False
    own = {name for family in setting.model.families for name in family.parameters}
    return any(find_name(n, own) and not find_name(n, setting.model.parameters) for n in table)


def _not_apart(setting: Setting) -> Estimator:
    raise InputError(
        ".estimates: the groups share a parameter, so none can be fitted alone: "
        f"give formulas for {', '.join(setting.free)}"
    )


def _minimum(reading: _Reading, setting: Setting, text: object) -> Estimator:
    formula = reading(".minimise", text)
    make = partial(minimiser, Criterion(reading.reader, formula, reading.constants))
    with located(".minimise"):
        if setting.model.is_family or reading.reader.reached(formula) & {*setting.model.parameters}:
            return make(setting)
        return by_components(setting, make, make)


class Formula(point.PointMethod):
    def __init__(self, setting: Setting, keys: Keys, built_in: BuiltIn) -> None:
        if ("estimates" in keys) == ("minimise" in keys):
            raise InputError(
                'give either estimates, as in { scale = "mean(x)" }, '
                'or minimise, as in "sum((F - i/(n + 1))^2)"'
            )
        reading, lacking, estimator = _Reading(setting, keys, built_in), [], Estimator()
        if "minimise" in keys:
            estimator = _minimum(reading, setting, keys.raw("minimise"))
        elif _serves_each_group(setting, table := keys.raw("estimates")):
            estimator = by_components(setting, partial(reading.in_group, table), _not_apart)
        else:
            estimator, setting = _closed_form(reading, setting, table)
            assert isinstance(estimator, ClosedForm)
            lacking = [name for name in setting.free if name not in estimator.names]
        estimator = reading.finished(estimator)
        identity = keys.note("formulas", [sorted(reading.texts.items()), reading.constants])
        super().__init__(f"formula {identity}", estimator, setting, keys)
        self._fits_model = not (lacking or any(isinstance(e, Stated) for e in setting.estimands))
        if lacking and self._bootstrap.count:
            raise InputError(
                f"the bootstrap simulates the fitted model, so add a formula for {lacking[0]}, "
                f'such as "mle({lacking[0]})"'
            )
        self.width += sum(method.width for method in reading.others.methods)
        self.in_python |= any(method.in_python for method in reading.others.methods)

    def fit(self, work: Work) -> Fit:
        """With the very estimates that the other methods report."""
        if not isinstance(estimator := self.estimator, WithOthers):
            return super().fit(work)
        return work.once(self._name, lambda: estimator.of_work(work))

    def parameters(self, work: Work) -> dict[str, Any] | None:
        return super().parameters(work) if self._fits_model else None
