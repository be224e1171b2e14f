"""Rewrites the parts of the manual that come from the code. Run it by `make reference`.

In a page, such a part stands between `<!-- generated: NAME -->` and `<!-- end -->`, and NAME is a
key of PARTS.
"""

import inspect
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import typer.main

import mcstudy
from mcstudy.cli.app import app
from mcstudy.families.catalogue import BUILT_IN, built_in
from mcstudy.families.domains import POSITIVE, REAL, Domain
from mcstudy.families.transforms.generators import GENERATORS
from mcstudy.measures.catalogue import MEASURES
from mcstudy.methods.catalogue import METHODS
from mcstudy.methods.point import KEYS as POINT_KEYS
from mcstudy.output.table import Table
from mcstudy.realdata.fitting.fits import Fits

DOCS = Path(__file__).parents[1]
EQUIVALENTS = tomllib.loads((DOCS / "tools" / "equivalents.toml").read_text("utf-8"))
EXPLAINED = {
    command: page
    for page, commands in {
        "study-file.md": "new check",
        "../batches.md": "run status merge clean",
        "measures.md": "summary",
        "tables.md": "table plot report",
        "papers.md": "compare reproduce",
        "fitting.md": "fit",
        "censor.md": "censor",
        "../planning.md": "plan",
        "analyze.md": "analyze",
    }.items()
    for command in commands.split()
}
_PART = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    header = list(header)
    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def _code(*names: str) -> str:
    return ", ".join(f"`{name}`" for name in names if name)


def _one_line(text: str) -> str:
    """Help text as Markdown, in which a TOML heading is code."""
    return re.sub(r"(?<![`\w])(\[\[?[\w.]+\]\]?)(?!`)", r"`\1`", " ".join(text.split()))


def _parameters(domains: dict[str, Domain]) -> str:
    def limits(domain: Domain) -> str:
        return {POSITIVE: "", REAL: " (real)"}.get(domain, f" ({domain.low:g} to {domain.high:g})")

    return ", ".join(f"`{name}`{limits(domain)}" for name, domain in domains.items())


def families() -> str:
    def row(name: str) -> tuple[str, ...]:
        family, support = built_in(name), BUILT_IN[name].get("support")
        formula = _code(family.description) + (
            ", x from {} to {}".format(*support) if support else ""
        )
        others = [_code(EQUIVALENTS[name].get(language, "")) for language in ("scipy", "r")]
        return (
            f"**`{name}`**<br>{_parameters(family.parameters)}",
            formula,
            "<br>".join(filter(None, others)),
        )

    names = [name for name, table in BUILT_IN.items() if "series" not in table]
    return _table(("family and parameters", "definition", "in SciPy, and in R"), map(row, names))


def generators() -> str:
    rows = (
        (_code(name), _parameters(own.parameters), _code(own.cdf.format(*own.parameters)))
        for name, own in GENERATORS.items()
    )
    return _table(("`generator`", "adds", "cdf"), rows)


def methods() -> str:
    def keys(names: tuple[str, ...]) -> str:
        if not set(POINT_KEYS) <= set(names):
            return _code(*names)
        return f"{_code(*(name for name in names if name not in POINT_KEYS))} †".strip()

    rows = ((_code(name), own.description, keys(own.keys)) for name, own in METHODS.items())
    note = f"† Also takes {_code(*POINT_KEYS)}: see [Intervals](intervals.md)."
    return _table(("`name`", "method", "keys"), rows) + "\n\n" + note


def measures() -> str:
    rows = (
        (_code(name) + " †" * own.needs_replicates + " ‡" * own.on_request, own.description)
        for name, own in MEASURES.items()
    )
    return _table(("measure", "definition"), rows)


def _option(option: Any) -> tuple[str, str]:
    if option.param_type_name == "argument":
        name = option.metavar or option.name.upper()
    else:
        name = " / ".join([option.opts[0], *option.secondary_opts])
        name += "" if option.is_flag else f" {option.metavar or option.name.upper()}"
    text = re.sub(r"\[default: (.*)\]", r"Default: \1.", option.help or "")
    if option.default and option.default is not True and not option.required:
        text += f" Default: {option.default}."
    return _code(name), _one_line(text)


def _link(page: str) -> str:
    title = (DOCS / "reference" / page).read_text("utf-8").partition("\n")[0]
    return f"[{title.removeprefix('# ')}]({page})"


def commands() -> str:
    def section(name: str, command: Any) -> str:
        options = (_option(option) for option in command.params if not option.hidden)
        more = f" See {_link(EXPLAINED[name])}." if name in EXPLAINED else ""
        about = f"## {name}\n\n{_one_line(command.help)}{more}\n\n"
        return about + _table(("takes", "meaning"), options)

    group: Any = typer.main.get_command(app)
    return "\n\n".join(section(name, command) for name, command in group.commands.items())


def _call(name: str, function: Any) -> str:
    if isinstance(function, property):
        return name
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return name + str(signature.replace(parameters=bare, return_annotation=signature.empty))


def _described(thing: Any) -> str:
    """Its docstring as Markdown: the lines `argument: meaning` become a list."""
    paragraphs = (inspect.getdoc(thing) or "").split("\n\n")
    return "\n\n".join(
        re.sub(r"^([a-z_]+(?:, [a-z_]+)*): ", r"- `\1`: ", text, flags=re.MULTILINE)
        if re.match(r"[a-z_, ]+: ", text)
        else text
        for text in paragraphs
    )


def _members(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        if not name.startswith("_") and (callable(member) or isinstance(member, property)):
            yield f"**`.{_call(name, member)}`**\n\n{_described(member)}".strip()


def python() -> str:
    def section(name: str, thing: Any) -> str:
        if inspect.isclass(thing):
            return "\n\n".join([f"## {name}", _described(thing), *_members(thing)])
        return f"## {name}\n\n**`mcstudy.{_call(name, thing)}`**\n\n{_described(thing)}"

    things = {name: getattr(mcstudy, name) for name in mcstudy.__all__}
    return "\n\n".join(section(*item) for item in (things | {"Table": Table, "Fits": Fits}).items())


PARTS = {
    part.__name__: part for part in (families, generators, methods, measures, commands, python)
}


def regenerated(text: str) -> str:
    return _PART.sub(lambda found: f"{found[1]}\n{PARTS[found[2]]()}\n\n{found[3]}", text)


if __name__ == "__main__":
    for page in sorted(DOCS.rglob("*.md")):
        if (new := regenerated(old := page.read_text("utf-8"))) != old:
            page.write_text(new, "utf-8")
            print(f"rewrote {page.relative_to(DOCS.parent)}")
