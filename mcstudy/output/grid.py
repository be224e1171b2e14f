"""What runs down and across a table of measures, and what its rows and columns are called."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from mcstudy.analysis.summary import Row, Summary
from mcstudy.errors import InputError
from mcstudy.measures.layout import Layout
from mcstudy.output import labels
from mcstudy.output.digits import decimals_for
from mcstudy.output.text import join

_COMFORTABLE_COLUMNS = 8
_MOST_ENTRIES = 5_000_000
# Columns that are shown like measures. No measure's name holds a line break.
EXACT, LEFT_OUT, SHARED = "\nexact", "\nleft out", "\nshared"
COUNTS = {LEFT_OUT: "Left out", SHARED: "Shared"}


class Grid:
    """Decides what runs down and across, and where each figure goes."""

    def __init__(
        self, summary: Summary, figures: list[Row], layout: Layout, measure_order: list[str]
    ) -> None:
        self.summary, self.figures = summary, figures
        self.names = labels.Names(layout.labels)
        self.cells = [summary.cells[n] for n in dict.fromkeys(row.cell for row in figures)]
        self.varying, self.fixed = labels.split_factors(self.cells)
        self.levels: dict[str, list[Any]] = {
            name: list(dict.fromkeys(map(self._getter(name), figures)))
            for name in ("estimand", "method", "measure")
        }
        self.levels["measure"].sort(key=measure_order.index)
        self.down, self.across = self._arrange(layout)
        self.row_keys, row_of = self._axis(self.down)
        self.column_keys, column_of = self._axis(self.across)
        if len(self.row_keys) * len(self.column_keys) > _MOST_ENTRIES:
            raise InputError(
                f"the table would have {len(self.row_keys):,} rows and "
                f"{len(self.column_keys):,} columns: filter it, or use `mcstudy summary`"
            )
        self.positions = list(zip(row_of, column_of, strict=True))

    def _getter(self, name: str) -> Callable[[Row], Any]:
        if name in ("cell", "estimand", "method", "measure"):
            return lambda row: getattr(row, name)
        return lambda row: self.summary.cells[row.cell].factors.get(name)

    def _arrange(self, layout: Layout) -> tuple[list[str], list[str]]:
        """Whatever the user did not place, but is needed to tell figures apart, gets a place."""
        down, across = list(layout.rows), list(layout.columns)
        placed = [*layout.panels, *down, *across]
        factors = [name for name in placed if name not in self.levels]
        # A pattern's numbers follow from its name, and beside it would give each its own row.
        implied = ["removals", "removed_share"] if "scheme" in placed else []
        factors += [] if layout.rows else [n for n in self.varying if n not in placed + implied]
        factors += labels.telling_apart(self.cells, factors, self.varying)
        down = [name for name in factors if name not in placed] + down
        rest = [name for name in self.levels if name not in placed and len(self.levels[name]) > 1]
        if "estimand" in rest and not layout.columns:
            count = len({(row.estimand, row.measure) for row in self.figures})
            if count * (1 + layout.show_mcse) <= _COMFORTABLE_COLUMNS or layout.rows:
                across.append(rest.pop(0))
        if "method" in rest and layout.rows and not layout.columns:
            across.append(rest.pop(rest.index("method")))
        down += [name for name in rest if name != "measure"]
        if "measure" not in placed and ("measure" in rest or not across):
            across.append("measure")
        if not down and "method" not in across:
            down.append("method")
        return [*layout.panels, *down], across

    def _axis(self, names: list[str]) -> tuple[list[tuple], list[int]]:
        """The keys along an axis, each name's values in the study's order; each figure's place."""
        getters = [self._getter(name) for name in names]
        keys = [tuple([get(row) for get in getters]) for row in self.figures]
        distinct = list(dict.fromkeys(keys))
        ranks = [
            {v: r for r, v in enumerate(self.levels.get(name) or dict.fromkeys(values))}
            for name, values in zip(names, zip(*distinct, strict=True), strict=True)
        ]
        # Cells stay in the study's order unless the factors are listed in another.
        factors = [name for name in names if name not in self.levels]
        if factors == self.varying and names[: len(factors)] == factors:
            first = {key: r for r, key in enumerate(dict.fromkeys(k[: len(factors)] for k in keys))}
        else:
            factors, first = [], {(): 0}
        distinct.sort(
            key=lambda key: (
                first[key[: len(factors)]],
                [rank[value] for rank, value in zip(ranks, key, strict=True)],
            )
        )
        place = {key: i for i, key in enumerate(distinct)}
        return distinct, [place[key] for key in keys]

    def decimals(self) -> list[int]:
        alike: dict[tuple, list[int]] = defaultdict(list)
        for k, row in enumerate(self.figures):
            alike[row.estimand, row.measure.removesuffix(EXACT)].append(k)
        places = [0] * len(self.figures)
        for members in alike.values():
            rows = [self.figures[k] for k in members]
            found = decimals_for([(r.value, r.mcse) for r in rows], [r.cell for r in rows])
            for k, decimals in zip(members, found, strict=True):
                places[k] = decimals
        return places

    def _label(self, name: str, value: Any) -> str:
        if name != "measure":
            return self.names.value(name, value)
        if value in COUNTS:
            return COUNTS[value]
        measure = value.removesuffix(EXACT)
        heading = self.names.measure(measure, self.summary.request.measures[measure].heading)
        return join("", [heading, ", exact"]) if value.endswith(EXACT) else heading

    def labels(self, names: list[str], key: tuple) -> list[str]:
        return list(map(self._label, names, key))

    def heading(self, key: tuple) -> tuple[str, ...]:
        return tuple(
            self._label(name, value) if name in self.levels else self.names.setting(name, value)
            for name, value in zip(self.across, key, strict=True)
        ) or ("value",)

    def constants(self) -> list[str]:
        placed = self.down + self.across
        pieces = [self.names.setting(n, v) for n, v in self.fixed.items() if n not in placed]
        for name, (value, *others) in self.levels.items():
            if name not in placed and not others:
                pieces.append(join(" = ", [self.names.factor(name), self._label(name, value)]))
        return pieces

    def pairs(
        self, wanted: Sequence[tuple[str, str]]
    ) -> tuple[list[tuple[int, int, tuple[str, ...]]], list[str]]:
        """The columns that pages show as one, with its heading; and a note, if that names none."""
        if "measure" not in self.across:
            return [], []
        at = self.across.index("measure")
        partner = {a + end: b + end for a, b in wanted for end in ("", EXACT)}
        column = {key: len(self.down) + j for j, key in enumerate(self.column_keys)}
        found = []
        for key in self.column_keys:
            if (other := (*key[:at], partner.get(key[at]), *key[at + 1 :])) in column:
                heading = list(self.heading(key))
                heading[at] = join("", [heading[at], " (", self.heading(other)[at], ")"])
                found.append((column[key], column[other], tuple(heading)))
        is_all = 2 * len(found) == len(column) and len({h[at] for _, _, h in found}) == 1
        if not is_all or len(self.across) == 1:
            return found, []
        note = join("", ["Each entry is ", found[0][2][at], "."])
        return [(a, b, h[:at] + h[at + 1 :]) for a, b, h in found], [note]

    def patterns(self) -> list[str]:
        """What the named schemes withdraw, where the table shows only their names."""
        placed = self.down + self.across
        if "scheme" not in placed or "removals" in placed or "removals" not in self.varying:
            return []
        return self.names.patterns(self.cells)
