"""Formulas, as a study file writes them, set as mathematics with the study's labels."""

import re

from mcstudy.measures.notation import GREEK, Math, read_label
from mcstudy.output.labels import Names
from mcstudy.output.text import Rich, pieces

_EQUATION = re.compile(r"\b[FSHfhQ]\([xp]\) (?:=|is proportional to) ")
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|\w+|\*\*|<=|>=|\S")
_SIGNS = {"*": r"\cdot", "<=": r"\leq", ">=": r"\geq"} | {sign: sign for sign in "+-/<>=,"}
_LONGEST = 300  # characters: a longer formula stays as it was typed
_NO_SCRIPT = Math("row")


class _NoFormulaError(Exception):
    """The text is words, as a user's own description may be."""


def with_equations(typed: str, names: Names) -> str:
    """`typed`, in which each equation such as "S(x) = exp(-x/scale)" is mathematics."""
    found: list[str | Math] = []
    text = typed
    while start := _EQUATION.search(text):
        end = _end(text, start.end())
        left, _, relation = start[0].partition(" ")
        right = text[start.end() : end]
        parts = [f"{left} = {right}"] if relation == "= " else [left, f" {relation}", right]
        found.append(text[: start.start()])
        found += [part if i % 2 else formula(part, names) for i, part in enumerate(parts)]
        text = text[end:]
    return Rich([*found, text], typed)


def _end(text: str, start: int) -> int:
    """A formula runs to the first comma or semicolon outside its brackets."""
    depth = 0
    for at in range(start, len(text)):
        depth += (text[at] == "(") - (text[at] == ")")
        if depth < 0 or (depth == 0 and text[at] in ",;"):
            return at
    return len(text)


def formula(text: str, names: Names) -> str:
    """As mathematics; or as it is, if it holds anything that a formula cannot."""
    if len(text) > _LONGEST or not text.isascii():
        return text
    tokens = _TOKEN.findall(text.replace("**", "^"))[::-1]
    try:
        return Rich([Math("row", tuple(_terms(tokens, names, "")))])
    except _NoFormulaError:
        return text


def _terms(tokens: list[str], names: Names, end: str) -> list[Math]:
    """`tokens` are reversed, and are used up to `end`."""
    items = _power(tokens, names)
    while (token := tokens.pop() if tokens else "") != end:
        if token not in _SIGNS:
            raise _NoFormulaError
        items += [_symbol(_SIGNS[token]), *_power(tokens, names)]
    return items


def _power(tokens: list[str], names: Names) -> list[Math]:
    """A flat list, so that a long formula can break between lines."""
    token = tokens.pop() if tokens else ""
    if token in ("-", "+"):
        return [_symbol(token), *_power(tokens, names)]
    if token == "(":
        items = _bracketed(tokens, names)
    elif tokens[-1:] == ["("] and token.isidentifier():
        tokens.pop()
        items = [_function(token), *_bracketed(tokens, names)]
    elif token.isidentifier():
        items = [_variable(token, names)]
    elif re.fullmatch(r"\.?\d[\d.eE+-]*", token):
        items = [Math("digit", (), token, rf"\mathrm{{{token}}}" if "e" in token else token)]
    else:
        raise _NoFormulaError
    if tokens[-1:] == ["^"]:
        tokens.pop()
        is_grouped = tokens[-1:] == ["("]
        upper = _power(tokens, names)
        upper = upper[1:-1] if is_grouped and upper[-1].text == ")" else upper
        base, lower = items.pop(), _NO_SCRIPT
        if base.kind == "scripts" and not base.parts[2]:
            base, lower, _ = base.parts
        elif base.kind == "scripts":
            base = Math("row", (base,))
        items.append(Math("scripts", (base, lower, Math("row", tuple(upper)))))
    return items


def _bracketed(tokens: list[str], names: Names) -> list[Math]:
    return [_symbol("("), *_terms(tokens, names, ")"), _symbol(")")]


def _symbol(tex: str) -> Math:
    (row,) = read_label(f"${tex}$")
    assert isinstance(row, Math)
    return row.parts[0]


def _word(name: str) -> Math:
    return Math("word", (), name, r"\mathrm{" + name.replace("_", r"\_") + "}")


def _function(name: str) -> Math:
    """The function gamma is not the letter."""
    if name == "Phi":
        return _symbol(r"\Phi")
    return _symbol(name) if len(name) == 1 and name.isalpha() else _word(name)


def _variable(name: str, names: Names) -> Math:
    labelled, *rest = pieces(names.factor(name))
    if isinstance(labelled, Math) and len(labelled.parts) == 1 and not rest:
        return labelled.parts[0]
    numbered = re.fullmatch(r"([A-Za-z]+)_?([0-9]{0,9})", name)
    if not numbered or not (len(stem := numbered[1]) == 1 or stem in GREEK):
        return _word(name)
    return _symbol("\\" * (stem in GREEK) + stem + (numbered[2] and f"_{{{numbered[2]}}}"))
