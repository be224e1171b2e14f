"""The search for a cell's best choice.

The keys are searched one inside another, with the sizes outermost. One number is found by a scan
that then closes in on its best point. Several times are found by the method of Nelder and Mead
(1965), Computer Journal 7, from the best of some scattered starts. Times are searched as the log of
the cumulative hazard, so that neither their unit nor the family's spread matters.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys
from mcstudy.planning import compositions
from mcstudy.planning.choices import Choice, OpenKey, at, filled, inherited
from mcstudy.planning.criteria import IMPRECISE, USELESS, rounded
from mcstudy.planning.problem import Problem
from mcstudy.planning.removals import linear_scorer
from mcstudy.planning.workers import Workers
from mcstudy.study.cells import numeric

MOST_UNITS = 100_000
# Ways that are all tried, each limit some seconds' work: removals by the linear form; any by
# quadrature; and fewer where that is one of many searches, or the information is simulated.
_ALL_LINEAR, _ALL, _ALL_IF_SLOW = 2_000_000, 2000, 40
_SHARE_IF_INNER = 30
_RUN = 20_000  # ways that a thread takes at once
# From one failure in 160,000 units to none left among 10^14.
_LOG_HAZARDS = np.linspace(-12, 3.5, 32)
_CLOSE, _CLOSE_IF_SIMULATED = 1e-6, 1e-2  # in the log hazard
_DESCENTS = 4
_STEPS_OF_A_DESCENT = 50  # roughly, for each square of the number of times


@dataclass
class Found:
    score: float
    choice: Choice
    proven: bool = True  # no other choice can be better
    simulated: bool = False
    error: InputError | None = None  # why the choice makes no test
    # The best for each value of the outermost key that was tried, or for the best of those values.
    tried: list["Found"] = field(default_factory=list)
    at_edge: tuple[str, ...] = ()  # keys whose best value is the last that is searched


def _least(tried: Sequence[Found], complete: bool) -> Found:
    best = min(tried, key=lambda found: (found.score, found.error is not None))
    proven = complete and all(found.proven for found in tried)
    own = [Found(f.score, f.choice) for f in tried if f.score < USELESS]
    return Found(best.score, best.choice, proven, best.simulated, best.error, own, best.at_edge)


@dataclass
class Search:
    problem: Problem
    values: Mapping[str, float]  # the parameters at which plans are judged
    workers: Workers
    thorough: bool = True  # False where it is one of many, and no proof is wanted

    def best(self) -> Found:
        with np.errstate(all="ignore"):
            return self._within(self.problem.keys, {})

    def _within(self, keys: list[OpenKey], choice: Choice) -> Found:
        """The best for `keys`, given the `choice` of the others."""
        if not keys:
            score, how = self.problem.score(choice, self.values)
            self.workers.advance()
            error = how if isinstance(how, InputError) else None
            return Found(score, choice, how is not True, how is True, error)
        kind = keys[0].kind
        own = [k for k in keys if k.kind == kind] if kind in ("share", "times") else keys[:1]
        inner = [key for key in keys if key not in own]
        if kind in ("n", "failures"):
            return self._whole(own[0], inner, choice)
        if kind in ("share", "removals"):
            return self._shared(own, inner, choice)
        return self._times(own, inner, choice)

    def _each(self, inner: list[OpenKey], choices: Sequence[Choice]) -> list[Found]:
        return self.workers.map(partial(self._within, inner), choices)

    def _given(self, key: OpenKey, name: str, choice: Choice) -> int | None:
        """The n or the failures that go with a key, if they are settled."""
        table = filled(
            self.problem.table, [k for k in self.problem.keys if k.path in choice], choice
        )
        path = key.path[-1:] if key.kind == "share" else key.path
        if (value := inherited(table, path, name)) is None:
            return None
        factors = numeric(self.problem.model.values)
        if name != "n" and (n := self._given(key, "n", choice)):
            factors["n"] = n
        return Keys({name: value}, [name], factors).whole(name)

    def _whole(self, key: OpenKey, inner: list[OpenKey], choice: Choice) -> Found:
        with located(self.problem.place):
            top = (key.kind == "failures" and self._given(key, "n", choice)) or MOST_UNITS
        tried: dict[int, Found] = {}

        def attempt(numbers: Any) -> int:
            new = sorted({int(number) for number in numbers} - tried.keys())
            tried.update(
                zip(new, self._each(inner, [choice | {key.path: k} for k in new]), strict=True)
            )
            return min(tried, key=lambda number: (tried[number].score, number))

        # A multiple of 10 suits a formula such as failures = "0.8 * n", which many n do not.
        for rung in (1, 2, 4, 10, *(10 * 2**k for k in range(1, 14)), top):
            best = attempt([min(rung, top)])
            if rung >= 8 * best and tried[best].score < IMPRECISE and self._rising(tried, best):
                break
        while True:
            usable = [k for k in tried if not tried[k].error]
            low = max((k for k in usable if k < best), default=0)
            high = min((k for k in usable if k > best), default=best + 1)
            gaps = [
                [k for k in range(a + 1, b) if k not in tried]
                for a, b in ((low, best), (best, high))
            ]
            if not usable or not any(gaps) or len(tried) > _ALL:
                break
            best = attempt(gap[len(gap) // 2] for gap in gaps if gap)
        found = tried[best]
        # If the criterion is n itself, no larger one can be better.
        is_least = key.path == ("n",) and self.problem.request.criterion.strip().lower() == "n"
        last = best if is_least and found.score < IMPRECISE else top
        most = _ALL_IF_SLOW if inner or choice or found.simulated else _ALL
        if complete := self.thorough and last <= most:
            best = attempt(range(1, last + 1))
        found = _least([tried[k] for k in sorted(tried)], complete)
        found.at_edge += (key.name,) * (best == MOST_UNITS)
        return found

    @staticmethod
    def _rising(tried: dict[int, Found], best: int) -> bool:
        return tried[max(tried)].score > tried[best].score

    def _shared(self, keys: list[OpenKey], inner: list[OpenKey], choice: Choice) -> Found:
        key, problem = keys[0], self.problem
        try:
            with located(problem.place):
                total, places = self._to_share(keys, choice)
        except InputError as error:
            return Found(USELESS, choice, error=error)

        def chosen(way: Sequence[int]) -> Choice:
            if key.kind == "removals":
                return choice | {key.path: tuple(way)}
            return choice | {own.path: 1 + extra for own, extra in zip(keys, way, strict=True)}

        seen: dict[tuple[int, ...], Found] = {}

        def one_by_one(ways: np.ndarray) -> np.ndarray:
            rows = list(map(tuple, ways.tolist()))
            new = [way for way in dict.fromkeys(rows) if way not in seen]
            for way, found in zip(new, self._each(inner, list(map(chosen, new))), strict=True):
                seen[way] = replace(found, score=float(rounded(np.array(found.score))))
            return np.array([seen[way].score for way in rows])

        one_by_one(compositions.starts(total, places, 0))
        first, linear = next(iter(seen.values())), None
        if key.kind == "removals" and first.error and not inner:
            return first
        if key.kind == "removals" and not inner:
            linear = linear_scorer(problem, problem.cell(first.choice), self.values)

        def score(ways: np.ndarray) -> np.ndarray:
            self.workers.advance(len(ways) if linear else 0)
            return rounded(linear(ways)) if linear else one_by_one(ways)

        most = _ALL_LINEAR if linear else _ALL_IF_SLOW if inner or first.simulated else _ALL
        most //= 1 if self.thorough and not choice else _SHARE_IF_INNER
        count = compositions.count(total, places)

        def run(start: int) -> compositions.Scored:
            ways = compositions.numbered(total, places, start, min(start + _RUN, count))
            return compositions.best_of(ways, score(ways))

        if complete := count <= max(most, 1):
            parts = self.workers.in_threads(run, range(0, count, _RUN))
        else:
            starts = compositions.starts(total, places, 100 if linear else 3)
            starts = starts[
                np.argsort(score(starts), kind="stable")[: 4 * _DESCENTS if linear else 1]
            ]
            descend = partial(compositions.descend, score, most_moves=3000 if linear else 30)
            parts = self.workers.in_threads(descend, list(starts))
        if linear:  # of ways that tie, the first is the one that withdraws units latest
            scored = sorted(
                (s, way) for way, s in {w: s for p in parts for w, s in p.items()}.items()
            )
            return _least(
                [Found(s, chosen(way)) for s, way in scored[: compositions.KEPT]], complete
            )
        return _least([seen[way] for way in sorted(seen)], complete)

    def _to_share(self, keys: list[OpenKey], choice: Choice) -> tuple[int, int]:
        """The units that are free to go anywhere, and the number of places."""
        n = self._given(keys[0], "n", choice) or 0
        if keys[0].kind == "removals":
            if (m := self._given(keys[0], "failures", choice) or 0) > n:
                raise InputError(f".failures is {m} but n is {n}")
            return n - m, m
        others = at(self.problem.table, ("group",)).keys() - {key.path[1] for key in keys}
        paths = [("group", name, "n") for name in others]
        if any(at(self.problem.table, path) is None for path in paths):
            raise InputError('.n is the total that "best" splits: give every group an n of its own')
        fixed = sum(self._given(OpenKey(path, "n"), "n", choice) or 0 for path in paths)
        if n - fixed < len(keys):
            raise InputError(f".n is {n}, which is too few to give each group a unit")
        return n - fixed - len(keys), len(keys)

    def _times(self, keys: list[OpenKey], inner: list[OpenKey], choice: Choice) -> Found:
        sizes, chosen = _sizes(keys), partial(self._with_times, keys, choice)
        if sum(sizes) == 1:
            tried: dict[float, Found] = {}
            points = _LOG_HAZARDS.tolist()
            while points:
                tried.update(zip(points, self._each(inner, list(map(chosen, points))), strict=True))
                order = sorted(tried)
                at_best = int(np.argmin([tried[point].score for point in order]))
                best, near = order[at_best], order[max(0, at_best - 1) : at_best + 2]
                close = _CLOSE_IF_SIMULATED if tried[best].simulated else _CLOSE
                points = [(point + best) / 2 for point in near if abs(point - best) > close]
            found = _least([tried[point] for point in order], False)
            found.at_edge += (keys[0].name,) * (best in (order[0], order[-1]))
            return found
        # Equal chances of failing, up to each of many ends; and then scattered ones.
        spread = np.concatenate([np.arange(1, size + 1) / size for size in sizes])
        drawn = np.random.default_rng(0).uniform(size=(len(_LOG_HAZARDS), len(spread)))
        failing = -np.expm1(-np.exp(_LOG_HAZARDS))[:, None]
        starts = np.log(-np.log1p(-np.vstack([failing * spread, failing * drawn, drawn])))
        scanned = self._each(inner, list(map(chosen, starts)))
        order = np.argsort([found.score for found in scanned]).tolist()
        if scanned[order[0]].score >= USELESS:
            return _least(scanned, False)
        close = _CLOSE_IF_SIMULATED if scanned[order[0]].simulated else 100 * _CLOSE
        descend = partial(self._descend, inner, chosen, close)
        count = _DESCENTS if self.thorough and not choice else 1
        steps = _STEPS_OF_A_DESCENT * len(spread) ** 2
        return _least(self.workers.map(descend, list(starts[order[:count]]), steps), False)

    def _with_times(self, keys: list[OpenKey], choice: Choice, point: Any) -> Choice:
        """`point` has the log hazards of all the keys' open times, each key's in any order."""
        parts = np.split(np.exp(np.atleast_1d(point)), np.cumsum(_sizes(keys))[:-1])
        times = [self.problem.time_at(k)(np.sort(p)) for k, p in zip(keys, parts, strict=True)]
        own = zip(keys, times, strict=True)
        return choice | {k.path: tuple(t) if k.kind == "times" else t[0] for k, t in own}

    def _descend(
        self, inner: list[OpenKey], chosen: Callable[[Any], Choice], close: float, point: np.ndarray
    ) -> Found:
        from scipy.optimize import minimize

        for reach in (0.5, 0.1):  # a second run undoes a collapse of the simplex
            simplex = point + reach * np.eye(len(point) + 1, len(point))
            options = {"xatol": close, "fatol": np.inf, "adaptive": True}
            point = minimize(
                lambda x: self._within(inner, chosen(x)).score,
                point,
                method="Nelder-Mead",
                options=options | {"initial_simplex": simplex},
            ).x
        return self._within(inner, chosen(point))


def _sizes(keys: list[OpenKey]) -> list[int]:
    """How many times each key leaves open."""
    return [key.pattern.count(None) or 1 for key in keys]
