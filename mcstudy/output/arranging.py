"""The layouts of journals, which pages show and spreadsheets do not: two figures in one entry,
brackets on a row of their own, and blocks of rows under a heading."""

from dataclasses import replace
from itertools import pairwise

from mcstudy.output import content as model
from mcstudy.output.content import Content, Entry
from mcstudy.output.text import Rich, join

# More rows than this are not kept on one page: they might not fit.
_MOST_ROWS_TOGETHER = 24


def paired(table: Content) -> Content:
    """With each pair of columns made one, and its brackets on a row below if it is stacked."""
    if table.pairs:
        columns, headings = model.entries(table), list(table.columns)
        for first, second, heading in table.pairs:
            columns[first] = list(map(_together, columns[first], columns[second]))
            headings[first] = heading
        seconds = {second for _, second, _ in table.pairs}
        kept = [j for j in range(len(columns)) if j not in seconds]
        table = replace(
            table,
            columns=[headings[j] for j in kept],
            rows=[
                [*row[: table.stubs], *(columns[j][i] for j in kept[table.stubs :])]
                for i, row in enumerate(table.rows)
            ],
            notes=[*table.pair_notes, *table.notes],
            pairs=(),
        )
    if not table.stacked:
        return table
    rows: list[list[str | Entry]] = []
    for row in zip(*model.entries(table), strict=True):
        labels, figures = row[: table.stubs], row[table.stubs :]
        rows.append([*labels, *(replace(e, bracket="", bracket_best=False) for e in figures)])
        below = (Entry(e.bracket and f"({e.bracket})", best=e.bracket_best) for e in figures)
        rows.append([*labels, *below])
    return replace(table, rows=rows)


def _together(first: Entry, second: Entry) -> Entry:
    marks = "".join(sorted({*first.marks, *second.marks}))
    return replace(first, bracket=second.text, bracket_best=second.best, marks=marks)


def folded(table: Content, count: int) -> Content:
    """With the first `count` labels as banners above the rows at which they change."""
    names = [heading[-1] for heading in model.headings(table)[:count]]
    columns = model.entries(table)[:count]
    keys = list(zip(*([entry.text for entry in column] for column in columns), strict=True))
    banners = {
        i: join(", ", [_setting(n, v) for n, v in zip(names, key, strict=True) if v not in "-"])
        for i, key in enumerate(keys)
        if i == 0 or key != keys[i - 1]
    }
    return replace(
        table,
        columns=table.columns[count:],
        rows=[row[count:] for row in table.rows],
        stubs=table.stubs - count,
        panels=0,
        banners=banners,
    )


def _setting(name: str, value: str) -> str:
    """A value that has a label needs no name before it."""
    return value if isinstance(value, Rich) else join(" = ", [name, value])


def arranged(table: Content) -> Content:
    return folded(paired(table), table.panels)


def page_rows(table: Content, is_long: bool) -> list[tuple[int, bool]]:
    """For each row, how many leading labels to leave out, and whether to keep it with the next.

    In a long table a page may break only before a row that shows all its labels.
    """
    repeats = model.repeated_stubs(table)
    starts = sorted(model.group_starts(table) | {0, len(repeats), *table.banners})
    step = 1 + table.stacked
    breaks = set(starts)
    for start, end in pairwise(starts):
        if end - start > _MOST_ROWS_TOGETHER or len(starts) == 2:
            breaks.update(range(start, end, step))
    breaks.discard(len(repeats))  # the last row stays with the notes
    return [
        (0 if is_long and i in breaks else count, not is_long or i + 1 not in breaks)
        for i, count in enumerate(repeats)
    ]
