"""The kinds of text in tables and plots. A plain string is always shown as it is."""

import re
from collections.abc import Callable, Iterable
from unicodedata import east_asian_width

from mcstudy.measures.notation import Math, plain, read_label
from mcstudy.output.greek import greek


class Name(str):
    """A parameter's name or a formula: "alpha" in it may be typeset as a Greek letter."""


class Rich(str):
    """Text of several kinds, or with mathematics. As a string it is the nearest plain text,
    or `typed` if the pieces were read from that."""

    pieces: tuple[str | Math, ...]

    def __new__(cls, pieces: Iterable[str | Math], typed: str = "") -> "Rich":
        flat = tuple(p for one in pieces for p in (one.pieces if isinstance(one, Rich) else [one]))
        text = typed or "".join(plain(p) if isinstance(p, Math) else p for p in flat)
        rich = super().__new__(cls, text)
        rich.pieces = flat
        return rich


def label(typed: str) -> str:
    return Rich(read_label(typed))


def join(separator: str, texts: Iterable[str]) -> str:
    """As `str.join`, but each text keeps its kind."""
    pieces = [piece for text in texts for piece in (separator, text)][1:]
    return Rich(pieces) if any(type(piece) is not str for piece in pieces) else "".join(pieces)


def pieces(text: str) -> list[str | Math]:
    """Ready to typeset: plain strings, with the Greek letters of names put in, and mathematics."""
    found: list[str | Math] = []
    for piece in text.pieces if isinstance(text, Rich) else [text]:
        piece = greek(piece) if isinstance(piece, Name) else piece
        if found and isinstance(piece, str) and isinstance(found[-1], str):
            found[-1] += piece
        else:
            found.append(piece)
    return found


def typeset(text: str, words: Callable[[str], str], math: Callable[[Math], str]) -> str:
    return "".join(math(p) if isinstance(p, Math) else words(p) for p in pieces(text))


def has_math(text: str) -> bool:
    return isinstance(text, Rich) and any(isinstance(piece, Math) for piece in text.pieces)


def has_cjk(text: str) -> bool:
    """Chinese, Japanese or Korean, whose characters are twice as wide and need their own fonts."""
    return any(east_asian_width(character) in "WF" for character in text)


def sentence(*texts: str) -> str:
    """The texts one after another, with one full stop at the end."""
    whole = join("", texts)
    return whole if re.search(r"[.?!。]\s*$", whole) else join("", [whole, "."])
