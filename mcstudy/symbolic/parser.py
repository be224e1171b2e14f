"""Reads a formula by recursive descent. Nothing in it is ever run as Python."""

import inspect
import math
import re
from collections.abc import Iterable, Mapping

from mcstudy import limits
from mcstudy.errors import InputError, unknown
from mcstudy.symbolic.expr import Expr, const, product, total
from mcstudy.symbolic.functions import power
from mcstudy.symbolic.piecewise import COMPARISONS, choose, compare, is_condition
from mcstudy.symbolic.vocabulary import CONSTANTS, FUNCTIONS, Function, unknown_function

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|<=|>=|\S")
_SIGNS = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "[": "(", "]": ")"})

VERBATIM = -1  # as a function's number of arguments: it takes the text in its brackets, unread
_MISLEADING = ("phi",)  # it is the density to most readers, so it must not pass for `Phi`


def parse(
    text: str, names: Mapping[str, Expr], functions: Mapping[str, Function] | None = None
) -> Expr:
    """`names` and `functions` are what the formula may use beside the general vocabulary.

    A function whose builder takes **keywords may be called with arguments `name = value`.
    """
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(
            f"the formula has {len(text):,} characters: the limit is {limits.FORMULA_LENGTH:,}"
        )
    return _Parser(text, names, FUNCTIONS | dict(functions or {})).formula()


def find_name(name: str, choices: Iterable[str]) -> str | None:
    """The choice spelt `name`, or else the only one that differs from it in letter case."""
    alike = [choice for choice in choices if choice.lower() == name.lower()]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def _times(factors: list[tuple[Expr, int]]) -> Expr:
    """A factor that is a condition selects, so the others may be undefined where it fails."""
    conditions = [e for e, exponent in factors if exponent == 1 and is_condition(e)]
    result = product(factor for factor in factors if factor[0] not in conditions or factor[1] != 1)
    for condition in conditions:
        result = choose(condition, result, const(0))
    return result


class _Parser:
    def __init__(
        self, text: str, names: Mapping[str, Expr], functions: Mapping[str, Function]
    ) -> None:
        self._text, self._names, self._functions = text, names, functions
        self._tokens = [(m[0], m.start()) for m in _TOKEN.finditer(text.translate(_SIGNS))]
        self._tokens.append(("", len(text)))
        self._at = self._depth = 0

    def formula(self) -> Expr:
        result = self._comparison()
        self._expect("")
        return result

    def _take(self, *tokens: str) -> str | None:
        token = self._tokens[self._at][0]
        if token not in tokens:
            return None
        self._at += 1
        return token

    def _error(self, problem: str) -> InputError:
        position = self._tokens[min(self._at, len(self._tokens) - 1)][1]
        excerpt = self._text[max(0, position - 30) : position + 20]
        return InputError(f"{problem}, at character {position + 1} in '{excerpt}'")

    def _expect(self, token: str) -> None:
        if self._take(token) is None:
            found = self._tokens[self._at][0]
            if found == "(" or found[:1].isalnum():
                raise self._error(f"an operator is missing before '{found}': write * to multiply")
            wanted = f"'{token}'" if token else "an operator"
            raise self._error(f"expected {wanted} but found {repr(found) if found else 'the end'}")

    def _finite(self, e: Expr) -> Expr:
        numbers = [e.data] if e.op == "const" else [e.data[0], *e.data[1]] if e.op == "sum" else []
        too_high = e.op == "product" and max(map(abs, e.data)) > 10**6
        if too_high or not all(map(math.isfinite, numbers)):
            raise self._error("a number here is too large or undefined")
        return e

    def _comparison(self) -> Expr:
        """A chain such as 1 < x <= 2 is 1 where it holds, and 0 elsewhere."""
        left, conditions = self._sum(), []
        while sign := self._take(*COMPARISONS):
            right = self._sum()
            conditions.append(compare(left, sign, right))
            left = right
        return _times([(condition, 1) for condition in conditions]) if conditions else left

    def _sum(self) -> Expr:
        terms = [(1.0, self._product())]
        while sign := self._take("+", "-"):
            terms.append((1.0 if sign == "+" else -1.0, self._product()))
        return self._finite(total(terms))

    def _product(self) -> Expr:
        factors = [(self._signed(), 1)]
        while operator := self._take("*", "/"):
            factors.append((self._signed(), 1 if operator == "*" else -1))
        return self._finite(_times(factors)) if len(factors) > 1 else factors[0][0]

    def _signed(self) -> Expr:
        self._depth += 1
        if self._depth > limits.FORMULA_DEPTH:
            raise self._error(f"the formula is nested more than {limits.FORMULA_DEPTH} deep")
        if sign := self._take("+", "-"):
            result = -self._signed() if sign == "-" else self._signed()
        else:
            result = self._atom()
            if self._take("^", "**"):
                result = power(result, self._signed())
        self._depth -= 1
        return self._finite(result)

    def _atom(self) -> Expr:
        if self._take("("):
            inner = self._comparison()
            self._expect(")")
            return inner
        token = self._tokens[self._at][0]
        if _NUMBER.fullmatch(token):
            self._at += 1
            return self._finite(const(float(token)))
        if not NAME.fullmatch(token):
            found = repr(token) if token else "the end"
            raise self._error(f"expected a number, a name or '(' but found {found}")
        self._at += 1
        callee = find_name(token, self._functions)
        if token in _MISLEADING and token != callee:
            callee = None
        if self._tokens[self._at][0] == "(" and (callee or token not in self._names):
            if callee is None:
                raise unknown_function(token, self._functions)
            return self._call(callee)
        if token not in self._names and token in CONSTANTS:
            return const(CONSTANTS[token])
        if name := find_name(token, self._names):
            return self._names[name]
        raise unknown("name", token, self._names)

    def _bracketed(self) -> str:
        """The text up to the bracket that closes the last one."""
        start, depth = self._tokens[self._at][1], 0
        while (token := self._tokens[self._at][0]) and (depth or token != ")"):
            depth += (token == "(") - (token == ")")
            self._at += 1
        if not (text := self._text[start : self._tokens[self._at][1]].strip()):
            raise self._error("these brackets are empty")
        self._expect(")")
        return text

    def _call(self, name: str) -> Expr:
        self._expect("(")
        count, build = self._functions[name]
        if count == VERBATIM:
            return build(self._bracketed())
        arguments: list[Expr] = []
        named: dict[str, Expr] = {}
        while not (arguments or named) or self._take(","):
            key, sign = (token for token, _ in (self._tokens + self._tokens[-1:])[self._at :][:2])
            if sign != "=" or not NAME.fullmatch(key):
                arguments.append(self._comparison())
            elif key in named or not inspect.getfullargspec(build).varkw:
                raise self._error(f"{name} takes no {'second ' * (key in named)}'{key} = '")
            else:
                self._at += 2
                named[key] = self._comparison()
        counts = [count] if isinstance(count, int) else count
        if len(arguments) not in counts:
            allowed = " or ".join([*map(str, counts[:3]), *["more"] * (len(counts) > 3)])
            raise self._error(f"{name} takes {allowed} argument{'s' * (allowed != '1')}")
        self._expect(")")
        return self._finite(build(*arguments, **named))
