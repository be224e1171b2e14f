"""Reads an estimator's formula. Each of its own calls becomes a symbol that stands in for it."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from mcstudy.errors import InputError
from mcstudy.families.law import HAZARD, Law
from mcstudy.families.support import inverse_of
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import INF, Expr, symbol
from mcstudy.symbolic.parser import parse
from mcstudy.symbolic.vocabulary import FUNCTIONS, Function

X = symbol("x")
# The names that change from one failure to the next, and those of a whole sample.
AT_FAILURE = {
    **{name: symbol(f"#{name}", 0) for name in ("i", "removed", "at_risk", "rank_variance")},
    **{name: symbol(f"#{name}", 0, 1) for name in ("mean_rank", "mid_rank", "edf", "edf_before")},
}
OF_SAMPLE = {
    **{name: symbol(f"#{name}", 0) for name in ("n", "m", "unseen")},
    "last_time": symbol("#last_time"),
}
_CURVES = {"F": (0.0, 1.0), "S": (0.0, 1.0), "f": (0.0, INF), "Q": (-INF, INF)}
REDUCTIONS = ("sum", "min", "max", "sum_censored")
# Each call takes a place in a search's workspace, which has 256 for its variables and constants.
_MOST_CALLS = 60


def is_number(name: str) -> bool:
    """Whether this symbol is a count, a rank or a probability, with no unit of time."""
    counts = (*AT_FAILURE.values(), *(OF_SAMPLE[own] for own in ("n", "m", "unseen")))
    return name.startswith("#position ") or any(name == e.data for e in counts)


class Call(NamedTuple):
    kind: str  # one of REDUCTIONS; a curve of the fitted law; or "x", for a failure time by rank
    argument: Expr


@dataclass
class Reader:
    """Parses formulas that share `calls`, in which an inner call comes before an outer one."""

    names: Mapping[str, Expr]  # parameters, which hide the language's own names
    factors: Mapping[str, Expr] = field(default_factory=dict)  # which those hide
    functions: Mapping[str, Function] = field(default_factory=dict)
    calls: dict[str, Call] = field(default_factory=dict)
    spelt: dict[str, str] = field(default_factory=dict)  # the symbols that need a sum around them

    def __call__(self, text: str) -> Expr:
        own = {name: self._call(name, X) for name in "FSf"} | AT_FAILURE | {"x": X}
        self.spelt = {e.data: name for name, e in own.items()}
        functions: dict[str, Function] = {
            **self.functions,
            **{kind: (1, partial(self._call, kind)) for kind in (*_CURVES, "x", "sum")},
            "sum_censored": (1, partial(self._call, "sum_censored")),
            "mean": (1, lambda e: self._call("sum", e) / OF_SAMPLE["m"]),
            **{
                kind: (range(1, _MOST_CALLS), partial(self._extreme, kind))
                for kind in ("min", "max")
            },
        }
        body = parse(text, {**self.factors, **own, **OF_SAMPLE, **self.names}, functions)
        for name in sorted(body.symbols):
            if self.varies(name):
                called = self.spelt.get(name) or f"{self.calls[name].kind}(...)"
                raise InputError(
                    f"{called} here changes from one failure to the next: put it inside sum(), "
                    "mean(), min() or max(), or name one failure, as in x(1) or F(x(m))"
                )
        return body

    def _call(self, kind: str, argument: Expr) -> Expr:
        if kind == "x" and argument == AT_FAILURE["i"]:
            return X
        if kind == "x" and argument.op == "const" and not argument.data.is_integer():
            raise InputError(f"x({argument.data:g}) names no failure: give a whole number")
        name = f"#{kind} {argument.key.hex()}"
        self.calls.setdefault(name, Call(kind, argument))
        if len(self.calls) > _MOST_CALLS:
            raise InputError(f"it has over {_MOST_CALLS} different sums and calls: simplify it")
        return symbol(name, *_CURVES.get(kind, (-INF, INF)))

    def _extreme(self, kind: str, *arguments: Expr) -> Expr:
        if len(arguments) == 1:
            return self._call(kind, arguments[0])
        return FUNCTIONS[kind][1](*arguments)

    def varies(self, name: str) -> bool:
        """Whether a symbol has a value for each failure, rather than one for the sample."""
        if (call := self.calls.get(name)) is None:
            return name in self.spelt or name.startswith("#position ")
        return call.kind not in REDUCTIONS and any(map(self.varies, call.argument.symbols))

    def reached(self, e: Expr) -> set[str]:
        """The symbols of `e`, and those of the calls in it."""
        inner = (self.reached(self.calls[name].argument) for name in e.symbols & self.calls.keys())
        return set(e.symbols).union(*inner)

    def uses(self, e: Expr, kinds: Collection[str]) -> bool:
        return any(self.calls[name].kind in kinds for name in self.reached(e) & self.calls.keys())

    def reads_times(self, e: Expr) -> bool:
        return not self.reached(e).isdisjoint([*self.calls, OF_SAMPLE["last_time"].data])

    def uses_law(self, e: Expr) -> bool:
        return self.uses(e, _CURVES)

    def moves(self, e: Expr, unknowns: Collection[str]) -> bool:
        """Whether it changes with these parameters."""
        return self.uses_law(e) or not self.reached(e).isdisjoint(unknowns)

    def parts(self, e: Expr) -> Iterator[Expr]:
        """Each subexpression once, those within calls too."""
        seen, waiting = set(), [e]
        while waiting:
            if (node := waiting.pop()) not in seen:
                seen.add(node)
                yield node
                call = self.calls.get(node.data) if node.op == "symbol" else None
                waiting += [call.argument] if call else node.args

    def in_law(self, e: Expr, law: Law, at_failures: Law, express: Callable[[Expr], Expr]) -> Expr:
        """`e` with its curves spelt out. `at_failures` is `law` with only the tests of the support
        that a failure needs, and `express` puts either in the model's parameters."""
        swaps = {X: law.x}
        for name in sorted(e.symbols & self.calls.keys()):
            kind, argument = self.calls[name]
            if kind not in _CURVES:
                continue
            stand_in, at = symbol(name, *_CURVES[kind]), self.in_law(argument, law, law, express)
            if kind == "Q":
                swaps[stand_in] = substitute(express(inverse_of(law)), {HAZARD: -fn.log1p(-at)})
                continue
            order = self.calls.get(argument.data) if argument.op == "symbol" else None
            rank = order.argument if order and order.kind == "x" else None
            own = at_failures if rank is not None or argument == X else law.guarded(always=True)
            for form, (value, first, last) in _forms(kind, stand_in, own).items():
                swaps[form] = substitute(express(value), {law.x: at})
                if rank is not None:  # x(0) and x(m + 1) are the ends of the support
                    inside = fn.where_below(OF_SAMPLE["m"], rank, last, swaps[form])
                    swaps[form] = fn.where_below(rank, 1, first, inside)
        return substitute(e, swaps)


def _forms(kind: str, e: Expr, law: Law) -> dict[Expr, tuple[Expr, float, float]]:
    """A curve and its logs, each in the form that keeps its digits, and at the support's ends."""
    lower, upper = (law.log_cdf, -INF, 0.0), (law.log_sf, 0.0, -INF)
    if kind == "F":
        return {
            e: (-fn.expm1(-law.cumulative_hazard), 0.0, 1.0),
            fn.log(e): lower,
            fn.log1p(-e): upper,
        }
    if kind == "S":
        return {e: (fn.exp(law.log_sf), 1.0, 0.0), fn.log(e): upper, fn.log1p(-e): lower}
    return {e: (fn.exp(law.log_pdf), 0.0, 0.0), fn.log(e): (law.log_pdf, -INF, -INF)}
