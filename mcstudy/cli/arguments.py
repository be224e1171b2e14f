"""What the commands on real data share in reading their arguments."""

import tomllib
from typing import Any

import typer

from mcstudy.errors import InputError


def described(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning, show_default=False)


def read_pairs(flag: str, texts: list[str]) -> dict[str, Any]:
    """A value is read as in a study file, where text needs no quotes."""
    pairs = {}
    for text in texts:
        key, _, value = map(str.strip, text.partition("="))
        if not (key and value):
            raise InputError(f"{flag} {text}: write NAME=VALUE")
        if key in pairs:
            raise InputError(f"{key} is given twice: remove one")
        try:
            pairs[key] = tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            pairs[key] = value
    return pairs


def nest(pairs: dict[str, Any]) -> dict[str, Any]:
    options = {key: value for key, value in pairs.items() if "." not in key}
    for key, value in pairs.items():
        outer, _, inner = key.partition(".")
        if inner:
            if not isinstance(options.setdefault(outer, {}), dict):
                raise InputError(f"{outer} is given both whole and by name: keep one")
            options[outer][inner] = value
    return options
