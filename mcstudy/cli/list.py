"""mcstudy list"""

import shutil
import textwrap
from collections.abc import Callable, Iterator
from typing import Annotated

import typer

Rows = Iterator[tuple[str, ...]]  # a name, then the lines that describe it


def command(
    kind: Annotated[
        str, typer.Argument(help="families, schemes, methods or measures. [default: all four]")
    ] = "",
) -> None:
    """List the built-in families, schemes, methods and measures, with their keys."""
    from mcstudy.cli.showing import emit
    from mcstudy.formulas.keys import find_choice

    spelling = _SYNONYMS.get(kind.lower(), kind)
    kinds = [find_choice("list", spelling, _KINDS)] if kind else list(_KINDS)
    emit("\n".join(_section(*_KINDS[name]) for name in kinds))


def _section(heading: str, make_rows: Callable[[], Rows]) -> str:
    rows, lines = list(make_rows()), [heading]
    indent = 4 + max(len(row[0]) for row in rows)
    width = max(60, shutil.get_terminal_size((100, 24)).columns)
    for name, *texts in rows:
        wrapped = [
            line
            for text in texts
            for line in textwrap.wrap(text, width - indent, break_on_hyphens=False)
        ]
        lines.append(f"  {name}".ljust(indent) + f"\n{' ' * indent}".join(wrapped))
    return "\n".join(lines) + "\n"


def _families() -> Rows:
    from mcstudy.families.catalogue import BUILT_IN, built_in
    from mcstudy.families.transforms.generators import GENERATORS

    for name in BUILT_IN:
        family = built_in(name)
        yield name, family.description, f"parameters: {', '.join(family.parameters)}"
    for name, generator in GENERATORS.items():
        yield (
            f"({name}_FAMILY)",
            f"F(x) = {generator.cdf.format(*generator.parameters)}, where G is the cdf of FAMILY",
            f"parameters: {', '.join(['those of FAMILY', *generator.parameters])}",
        )


def _schemes() -> Rows:
    from mcstudy.sampling.schemes.catalogue import SCHEMES

    for name, entry in SCHEMES.items():
        yield name, entry.description, f"keys: {', '.join(entry.keys)}"


def _methods() -> Rows:
    from mcstudy.methods.catalogue import METHODS
    from mcstudy.study.methods import SHARED_KEYS

    for name, entry in METHODS.items():
        yield name, entry.description, f"keys: {', '.join(entry.keys)}" if entry.keys else ""
    yield "(every method)", f"keys: label, {', '.join(SHARED_KEYS)}"


def _measures() -> Rows:
    from mcstudy.measures.catalogue import MEASURES

    for name, measure in MEASURES.items():
        yield name, measure.description


_KINDS = {
    "families": ('Families, for family = "..." under [[model]]', _families),
    "schemes": ('Censoring schemes, for censoring = "..." under [[sample]]', _schemes),
    "methods": ('Methods, for name = "..." under [[method]]', _methods),
    "measures": ("Measures, for measures = [...] and --measure", _measures),
}
_SYNONYMS = {
    "family": "families",
    "scheme": "schemes",
    "censoring": "schemes",
    "method": "methods",
    "measure": "measures",
}
