"""What a table should show: a study's [[table]] entry, or the same keys given as options."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from mcstudy.errors import InputError, located, unknown
from mcstudy.losses import Loss
from mcstudy.measures.catalogue import MEASURES, RESERVED_MEASURES, WHOLE_FIT, check_measure
from mcstudy.measures.names import as_formula, split_list, standard_name
from mcstudy.measures.notation import read_label
from mcstudy.measures.scores import parse_formula
from mcstudy.records import CellDesign, Design

# Each filtered dimension, with the values of it that are kept.
Filters = dict[str, set[Any]]
Labels = dict[str, dict[str, str]]  # as in Design.labels
_MOST_DIGITS = 15


@dataclass(frozen=True)
class Layout:
    title: str = ""
    rows: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    where: Filters = field(default_factory=dict)
    show_mcse: bool = False
    show_exact: bool = True
    digits: int | None = None  # decimal places; by default they follow the Monte Carlo error
    pairs: tuple[tuple[str, str], ...] = ()  # measures that share an entry, the second in brackets
    stacked: bool = False  # what is in brackets goes on a row below
    panels: tuple[str, ...] = ()  # whose values head blocks of rows
    ranks: bool = False
    labels: Labels = field(default_factory=dict)  # laid over the study's

    @property
    def all_measures(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*(n for pair in self.pairs for n in pair), *self.measures]))


def factor_names(design: Design) -> list[str]:
    """Every cell's factors, in order of first appearance."""
    return list(dict.fromkeys(name for cell in design.cells for name in cell.factors))


def plug_in_measures(design: Design) -> list[str]:
    targets = (t for cell in design.cells for method in cell.methods for t in method.targets)
    return list(dict.fromkeys(target.measure for target in targets if target.measure))


def levels(design: Design, dimension: str) -> list[Any]:
    """The values that a factor, "cell", "method" or "estimand" takes, in the study's order."""
    methods = (method for cell in design.cells for method in cell.methods)
    values: Iterable[Any]
    if dimension == "cell":
        values = (cell.number for cell in design.cells)
    elif dimension == "method":
        values = (method.label for method in methods)
    elif dimension == "estimand":
        values = (target.of or target.name for method in methods for target in method.targets)
    else:
        values = (cell.factors[dimension] for cell in design.cells if dimension in cell.factors)
    return list(dict.fromkeys(values))


def find_dimension(name: Any, choices: Sequence[str]) -> str:
    if name in choices:
        return str(name)
    matches = [choice for choice in choices if choice.casefold() == str(name).strip().casefold()]
    if len(matches) != 1:
        raise unknown("factor", name, choices)
    return matches[0]


def _loosely(value: Any) -> Any:
    """A value as it is compared when typed: 2, 2.0 and "2" are one, whatever the case or spaces."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return "".join(str(value).casefold().split())


def check_filters(where: Any, design: Design) -> Filters:
    if not isinstance(where, Mapping):
        raise InputError('give names and values, as in { n = [20, 50], method = "mle" }')
    choices = ["cell", *factor_names(design), "method", "estimand"] if where else []
    filters: Filters = {}
    for name, wanted in where.items():
        dimension = find_dimension(name, choices)
        values = levels(design, dimension)
        kept = filters.setdefault(dimension, set())
        for one in wanted if isinstance(wanted, list | tuple | set | range) else [wanted]:
            found = [v for v in values if v == one] or [
                v for v in values if _loosely(v) == _loosely(one)
            ]
            if not found and (dimension, one) == ("estimand", WHOLE_FIT):
                found = [one]
            if not found:
                shown = ", ".join(map(str, values[:12])) + (", ..." if len(values) > 12 else "")
                raise InputError(f"{dimension} is never {str(one)[:60]}: choose from {shown}")
            kept.update(found)
    return filters


def _names(value: Any) -> tuple[str, ...]:
    """A list of names, or one string of them with commas between."""
    if isinstance(value, str):
        value = split_list(value)
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        raise InputError('give a list of names, as in ["n", "method"]')
    return tuple(dict.fromkeys(name.strip() for name in value if name.strip()))


def typed_measures(value: Any) -> tuple[str, ...]:
    """From names, formulas and tables of named formulas. These become "name = formula"."""
    if isinstance(value, Mapping | list | tuple):
        items = [value] if isinstance(value, Mapping) else value
        value = []
        for item in items:
            is_table = isinstance(item, Mapping)
            for label, text in item.items() if is_table else ():
                value.append(f"{label} = {text}")
                if as_formula(value[-1]) != (label, text):
                    raise InputError(
                        'name a formula with a word, as in { ratio = "estimate/true" }'
                    )
            value += [] if is_table else [item]
    return _names(value)


def own_formula(typed: str, design: Design, plug_ins: Sequence[str]) -> tuple[str, str] | None:
    """Its label and its formula, if that is what was typed."""
    if typed in design.measure_formulas:
        return typed, design.measure_formulas[typed]
    if typed in plug_ins or standard_name(typed, MEASURES) or not (found := as_formula(typed)):
        return None
    label, text = found
    with located(f"'{label[:60]}'"):
        if label in plug_ins or label.lower() in (*RESERVED_MEASURES, "all"):
            raise InputError("another measure has that name: rename the formula")
        parse_formula(text)
    return label, text


def check_measures(value: Any, design: Design) -> tuple[str, ...]:
    """Measure names in their standard spelling. "risk:<loss>" may name any loss.

    A formula of the study's is given by its label, and any other as it was typed.
    """
    given = typed_measures(value)
    plug_ins = plug_in_measures(design) if given else []
    checked = []
    for name in given:
        if found := own_formula(name, design, plug_ins):
            name = found[0] if design.measure_formulas.get(found[0]) == found[1] else name
        elif name not in plug_ins:
            own = [*design.measure_formulas, *plug_ins]
            name = standard_name(name, [*own, *MEASURES]) or name.lower()
            if name.startswith("risk:"):
                name = f"risk:{Loss.parse(name.partition(':')[2])}"
            elif name != "all":
                check_measure(name, design.losses, own)
        checked.append(name)
    return tuple(dict.fromkeys(checked))


def check_table(entry: Mapping[str, Any], design: Design) -> Layout:
    """The layout that `entry` asks for. Errors begin ".key", for `errors.located` to complete."""
    keys = [key.name for key in fields(Layout)]
    settings: dict[str, Any] = {}
    for key, value in entry.items():
        if key not in keys:
            raise unknown("key", key, keys)
        if value is not None:
            with located(f".{key}"):
                settings[key] = _check_setting(key, value, design)
    layout = Layout(**settings)
    check_layout(layout)
    return layout


def check_layout(layout: Layout) -> None:
    """Refuses settings that contradict each other."""
    for key, other in (("columns", "rows"), ("panels", "rows"), ("panels", "columns")):
        for name in getattr(layout, key):
            if name in getattr(layout, other):
                raise InputError(f".{key}: '{name}' is also among the {other}: give it once")
    down = layout.panels + layout.rows
    if layout.ranks and ("method" in down or set(layout.columns) - {"method"}):
        raise InputError(".ranks: the methods alone are the columns: put the rest in rows")
    if layout.pairs and "measure" in down and not layout.ranks:
        raise InputError(
            ".pairs: their measures cannot be rows or panels: "
            "for one under the other, use stacked = true"
        )


def _check_pairs(value: Any, design: Design) -> tuple[tuple[str, str], ...]:
    pairs = []
    for typed in _names(value):
        # The space tells the pair's bracket from that of a loss, as in "risk:linex(1) (bias)".
        found = re.fullmatch(r"(.+?) +\((.+)\)", typed) or re.fullmatch(r"(\w+)\((.+)\)", typed)
        names = check_measures(list(found.groups()), design) if found else ()
        if len(names) != 2 or "all" in names:
            raise InputError('give two measures, the second in brackets, as in "mean (mse)"')
        if "risk" in names and len(design.losses) > 1:
            raise InputError(f"say which risk, as in risk:{design.losses[0]}")
        pairs.append((names[0], names[1]))
    if len({name for pair in pairs for name in pair}) < 2 * len(pairs):
        raise InputError("a measure is in two pairs: give them tables of their own")
    return tuple(pairs)


def check_labels(table: Any, design: Design) -> Labels:
    """A bare name labels all that has that name. One in a table, as method.mle, overrules it."""
    if not isinstance(table, Mapping):
        raise InputError('give names and their labels, as in { mle = "MLE" }')
    if not table:
        return {}
    factors = factor_names(design)
    risks = [f"risk:{loss}" for loss in design.losses]
    known = {name: levels(design, name) for name in [*factors, "method", "estimand"]} | {
        "measure": [*MEASURES, *risks, *design.measure_formulas, *plug_in_measures(design)],
        "factor": [*factors, "cell", "method", "estimand", "measure"],
    }
    everything = [(kind, v) for kind, values in known.items() for v in values if type(v) is str]
    found: Labels = {}

    def add(name: Any, label: Any, choices: list[tuple[str, Any]]) -> None:
        meant = [one for one in choices if one[1] == name] or [
            one for one in choices if _loosely(one[1]) == _loosely(name)
        ]
        if not meant:
            raise unknown("name", name, dict.fromkeys(str(value) for _, value in choices))
        with located(f".{name}"):
            if not isinstance(label, str) or not label.strip():
                raise InputError("give its label as text in quotes")
            read_label(label)
        for kind, value in meant:
            found.setdefault(kind, {})[str(value)] = label

    for key, given in sorted(table.items(), key=lambda item: isinstance(item[1], Mapping)):
        if isinstance(given, Mapping):
            kind = find_dimension(key, list(known))
            with located(f".{key}"):
                for name, label in given.items():
                    add(name, label, [(kind, value) for value in known[kind]])
        else:
            add(key, given, everything)
    return found


def _check_setting(key: str, value: Any, design: Design) -> Any:
    if key in ("rows", "columns", "panels"):
        choices = ["cell", *factor_names(design), "method", "estimand", "measure"]
        return tuple(dict.fromkeys(find_dimension(name, choices) for name in _names(value)))
    if key == "measures":
        return check_measures(value, design)
    if key == "pairs":
        return _check_pairs(value, design)
    if key == "labels":
        return check_labels(value, design)
    if key == "where":
        return check_filters(value, design)
    if key == "title" and not isinstance(value, str):
        raise InputError("give text in quotes")
    if key == "digits" and (type(value) is not int or not 0 <= value <= _MOST_DIGITS):
        raise InputError(f"give a whole number from 0 to {_MOST_DIGITS}")
    if key in ("show_mcse", "show_exact", "stacked", "ranks") and not isinstance(value, bool):
        raise InputError("give true or false")
    return value


def cells_in(design: Design, where: Filters) -> list[CellDesign]:
    """The cells that pass the filters on factors and on "cell"."""
    tests = [(name, kept) for name, kept in where.items() if name not in ("method", "estimand")]
    return [
        cell
        for cell in design.cells
        if all((cell.number if n == "cell" else cell.factors.get(n)) in kept for n, kept in tests)
    ]
