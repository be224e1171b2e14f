"""One cell to be planned: from a choice of its open keys to the figures of that test."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from mcstudy.errors import InputError, located
from mcstudy.families.transforms.exposure import change
from mcstudy.formulas.keys import Keys, finite_number, shown
from mcstudy.likelihood.information import Expectations, inverse_root, require_regular
from mcstudy.methods.asymptotic import variances, with_jackknife
from mcstudy.methods.intervals.wald import normal_limit
from mcstudy.models.estimands import Estimand
from mcstudy.planning.choices import Choice, OpenKey, at, filled, read_open_keys
from mcstudy.planning.criteria import USELESS, Figures, Goal, spelt_out
from mcstudy.plugins import files
from mcstudy.plugins.registry import Registry
from mcstudy.plugins.sources import PlugInScheme
from mcstudy.sampling.durations import has_duration
from mcstudy.sampling.expected import expected_duration
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.catalogue import SCHEMES
from mcstudy.sampling.schemes.stratified import Stratified, family_params
from mcstudy.study import settings
from mcstudy.study.cells import Cell, StudyModel, numeric, read_cell, read_model
from mcstudy.study.loading import grid_entries
from mcstudy.study.methods import known_parameters
from mcstudy.study.vocabulary import Vocabulary

_SCHEME_KEYS = {"censoring", *(key for entry in SCHEMES.values() for key in entry.keys)}


class _Forgetful(Vocabulary):
    def keep(self, keys: str, scheme: Scheme) -> Scheme:
        """A search tries many schemes, and needs none twice."""
        return scheme


@dataclass(eq=False)
class Request:
    """A study, and what is asked of it."""

    content: dict[str, Any]
    folder: Path
    plug_ins: Registry
    criterion: str
    require: tuple[str, ...]

    def __post_init__(self) -> None:
        self.design = settings.read_settings(Keys(self.content, settings.KEYS), self.folder)
        self.vocabulary = _Forgetful(self.content.get("family", {}), self.plug_ins)
        models, samples, methods = grid_entries(self.content)
        self.method_place, self.method = methods[0].place, next(methods[0].variants())
        self.problems: list[Problem] = []
        tables = [(entry.place, table) for entry in samples for table in entry.variants()]
        for entry in models:
            for variant in entry.variants():
                with located(entry.place):
                    if not (model := read_model(variant, self.vocabulary)).law:
                        raise InputError("a plan needs a likelihood: name a family")
                for place, table in tables:
                    with located(place):
                        keys, number = read_open_keys(table), len(self.problems)
                    self.problems.append(Problem(self, number, variant, model, place, table, keys))
        if not self.criterion:
            kinds = {key.kind for problem in self.problems for key in problem.keys}
            sized = "n" if "n" in kinds else "duration" if kinds & {"time", "failures"} else ""
            self.criterion = sized if self.require and sized else "determinant"
        self.goal = cache(lambda factors: Goal(self.criterion, self.require, factors))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process reads the study once for itself: compiled code cannot be sent."""
        return _unbundled, (self.bundle,)

    @cached_property
    def bundle(self) -> bytes:
        given = self.content, self.folder, self.vocabulary.used, self.criterion, self.require
        return files.pack(given, self.vocabulary.used)


@lru_cache(1)
def _unbundled(bundle: bytes) -> Request:
    return Request(*pickle.loads(bundle))


def _problem(request: Request, number: int) -> "Problem":
    return request.problems[number]


@dataclass(eq=False)
class Problem:
    request: Request
    number: int  # among the request's, from 0
    model_table: dict[str, Any]
    model: StudyModel
    place: str
    table: dict[str, Any]
    keys: list[OpenKey]
    _clocks: dict[Any, Callable[[np.ndarray], list[float]]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return _problem, (self.request, self.number)

    @cached_property
    def guess(self) -> dict[str, float]:
        assert self.model.law
        return {name: self.model.values[name] for name in self.model.law.parameters}

    def cell(self, choice: Choice) -> Cell:
        return self._read(filled(self.table, self.keys, choice))

    def _read(self, table: dict[str, Any]) -> Cell:
        with located(self.place):
            cell = read_cell(self.request.design.seed, self.model, table, self.request.vocabulary)
            if isinstance(cell.source, PlugInScheme):
                raise InputError(".censoring: a plug-in scheme cannot be planned: use a built-in")
        return cell

    def goal(self, cell: Cell) -> Goal:
        goal = self.request.goal(tuple(numeric(cell.values)))
        assert isinstance(cell.source, Scheme)
        if "duration" in goal.names and not has_duration(cell.source):
            raise InputError(
                f"{self.place} has no duration, since its times are not on a test's clock: give "
                'a criterion without it, such as "n" or "time"'
            )
        return goal

    def expectations(self, cell: Cell) -> Expectations:
        """The parameters that the study's first method knows are not estimated."""
        assert isinstance(cell.source, Scheme)
        table = self.request.method
        with located(f"{self.request.method_place}.known"):
            known = known_parameters(Keys(table, table, numeric(cell.values)), cell.model)
            if not (free := tuple(name for name in cell.model.parameters if name not in known)):
                raise InputError("it leaves no parameter to estimate")
        try:
            require_regular(cell.model, free)
        except InputError as error:
            raise InputError(f"a plan {error}: give the first [[method]] that as known") from None
        return Expectations(cell.model, cell.source, free)

    def estimand(self, cell: Cell, text: str) -> Estimand:
        assert cell.truth
        truth, named = cell.truth, self.request.design.estimand_formulas
        with located(f"the estimand {shown(text)}"):
            formula, names = spelt_out(text, named, tuple(self.guess)), tuple(self.guess)
            found = Estimand(text, formula, truth.law, names, numeric(cell.values), truth)
            if found.pointwise or not found.depends_on or not np.isfinite(found.true_value()):
                raise InputError("it must be one finite number that depends on the parameters")
        return found

    def figures(self, cell: Cell, values: Mapping[str, float], timed: bool = False) -> Figures:
        """Each is (1,), or as `with_jackknife` gives it if the information is simulated."""
        expectations = self.expectations(cell)
        found = expectations.checked_information(values)
        duration = np.full(1, np.nan) if found.durations is None else found.durations
        if not found.simulated and (timed or "duration" in self.goal(cell).names):
            model, scheme = expectations.model, expectations.scheme
            duration = np.add(*expected_duration(model, scheme, model.matrix(values)))
        parts = map(with_jackknife, (found.matrix, found.failures, duration))
        return self.figures_from(cell, values, *parts)

    def figures_from(
        self,
        cell: Cell,
        values: Mapping[str, float],
        information: np.ndarray,
        failures: np.ndarray,
        duration: np.ndarray,
    ) -> Figures:
        """The arrays have a last axis for the plan."""
        expectations, root = self.expectations(cell), inverse_root(information)
        figures = self.counts(cell, failures, duration)
        figures["trace"] = (root**2).sum(axis=(0, 1))
        figures["determinant"] = np.linalg.det(np.moveaxis(root, -1, 0)) ** 2
        z = normal_limit(self.request.design.level)
        for name, term in self.goal(cell).terms.items():
            estimand = self.estimand(cell, term.estimand)
            error = np.sqrt(variances(estimand, expectations, values, root))
            if term.kind == "power":
                shift = (estimand(values) - self.null(cell, term.null)) / error
                figures[name] = ndtr(shift - z) + ndtr(-shift - z)
            else:
                figures[name] = {"var": error**2, "se": error, "width": 2 * z * error}[term.kind]
        return figures

    def null(self, cell: Cell, text: str) -> float:
        with located("the null value of power"):
            return finite_number(text, numeric(cell.values))

    def counts(self, cell: Cell, failures: np.ndarray, duration: np.ndarray) -> Figures:
        scheme = cell.source
        assert isinstance(scheme, Scheme)
        tests = (
            {scheme.scheme_of(g) for g in scheme.groups}
            if isinstance(scheme, Stratified)
            else {scheme}
        )
        return numeric(cell.values) | {
            "duration": duration,
            "failures": failures,
            "removed": scheme.units - failures,
            "inspections": sum(len(getattr(test, "times", ())) for test in tests),
        }

    def score(self, choice: Choice, values: Mapping[str, float]) -> tuple[float, bool | InputError]:
        """And whether it was simulated; or why the choice makes no test."""
        with np.errstate(all="ignore"):
            try:
                cell = self.cell(choice)
            except InputError as error:
                return USELESS, error
            figures = self.figures(cell, values)
            return float(np.ravel(self.goal(cell).score(figures))[0]), len(figures["trace"]) > 1

    def time_at(self, key: OpenKey) -> Callable[[np.ndarray], list[float]]:
        """From cumulative hazards to times, for the key's units at their first stress."""
        if key.path not in self._clocks:
            self._clocks[key.path] = self._clock(key)
        return self._clocks[key.path]

    def _clock(self, key: OpenKey) -> Callable[[np.ndarray], list[float]]:
        cell = self._read(_bare(self.table) | {"censoring": "type1", "n": 100, "time": 1})
        scheme, model, params = cell.source, cell.model, cell.model.matrix(self.guess)
        if not isinstance(scheme, Stratified):
            family = model.family
        else:
            own = [g for g in scheme.groups if key.path[1:2] == (g.name,)]
            group = (own or scheme.groups)[0]
            levels = {n: f.time_at(p, np.log([[2.0]])) for n, (f, p) in group.drawn.items()}
            steps = len(group.change_times or group.change_failures)
            given = {**group.levels, **levels, **{change(k + 1): np.inf for k in range(steps)}}
            columns = {name: np.reshape(level, (1, 1)) for name, level in given.items()}
            place = scheme.model.places[group.arm, ""]
            family = model.populations[place].family
            params = family_params(model, place, params, columns)[:, 0]
        return lambda hazards: family.time_at(params, np.array([hazards]))[0].tolist()


def _bare(table: dict[str, Any]) -> dict[str, Any]:
    """A sample's groups and stresses, with no scheme, and any times for its steps."""
    dropped = {*_SCHEME_KEYS, "inspections", "joint"}
    bare = {key: value for key, value in table.items() if key.lower() not in dropped}
    for key, value in bare.items():
        if key.lower() == "group" and isinstance(value, dict):
            bare[key] = {
                n: _bare(own) if isinstance(own, dict) else own for n, own in value.items()
            }
        elif key.lower() == "steps" and isinstance(value, dict) and at(value, ("times",)):
            levels = {name: own for name, own in value.items() if name.lower() != "times"}
            steps = max((len(own) for own in levels.values() if isinstance(own, list)), default=2)
            bare[key] = levels | {"times": list(range(1, steps))}
    return bare
