"""From a study file to its design, and to the numbers of any of its replicates."""

import json
import math
import os
import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.compiler.emitter import LANES
from mcstudy.data.inputs import user_path
from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys, spelt
from mcstudy.losses import Loss
from mcstudy.methods.base import Method, Work
from mcstudy.numerics.streams import Streams
from mcstudy.plugins import files
from mcstudy.plugins.calling import Log
from mcstudy.plugins.measures import Measured
from mcstudy.plugins.registry import Registry, declared
from mcstudy.records import CellDesign, Estimates, Status, join
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.study import settings
from mcstudy.study.cells import Cell, distinct, read_cell, read_model
from mcstudy.study.estimands import StudyEstimands
from mcstudy.study.grid import Entry, entries
from mcstudy.study.methods import Builder, read_plans
from mcstudy.study.open_keys import refuse_open_keys
from mcstudy.study.reading import plain, read_study
from mcstudy.study.vocabulary import Vocabulary

# Numbers in one array of a block: large enough to hide Python, small enough to stay in cache.
_BLOCK_NUMBERS = 1 << 20
# glibc returns freed arrays to the system, to fault them in again, until a larger one is freed.
np.empty(30 << 20, np.uint8)

Opened = tuple[dict[str, Any], Path, Registry]  # a study's content, its folder and its plug-ins


def load_study(
    source: str | os.PathLike[str] | Mapping[str, Any], replicates: int | None = None
) -> "Study":
    snapshot, text, path = _read(source)
    return restore(snapshot, text, replicates, path)


def opened(source: str | os.PathLike[str] | Mapping[str, Any]) -> AbstractContextManager[Opened]:
    """What a Study would be made from. An error within gets the file's name."""
    snapshot, _, path = _read(source)
    return _opened(snapshot, path)


def _read(source: object) -> tuple[dict[str, Any], str, Path | None]:
    """A dict's paths start at the current folder, a file's at its own."""
    if isinstance(source, Mapping):
        content = plain(source)
        return {"content": content, "folder": str(Path.cwd())}, json.dumps(content, indent=1), None
    if not isinstance(source, str | os.PathLike):
        raise InputError("a study is the path of a study file, or a dict with the same keys")
    path = user_path(source)
    content, text = read_study(path)
    return {"content": content, "folder": str(path.absolute().parent)}, text, path


def restore(
    snapshot: dict[str, Any], text: str, replicates: int | None = None, path: Path | None = None
) -> "Study":
    """From `Study.snapshot()`. Its plug-in files are run as they are now."""
    with _opened(snapshot, path) as (content, folder, plug_ins):
        if replicates is not None:
            content["replicates"] = plain(replicates)
        return Study(content, folder, plug_ins, text, path)


@contextmanager
def _opened(snapshot: dict[str, Any], path: Path | None) -> Iterator[Opened]:
    with _at_top(path):
        content, folder = spelt(snapshot["content"], settings.KEYS), Path(snapshot["folder"])
        names = Keys(content, settings.KEYS).texts("plugins", [])
        with located("plugins"):
            plug_ins = declared.get() | files.run_files(folder / name for name in names)
        yield content, folder, plug_ins


def unbundle(bundle: bytes) -> "Study":
    return Study(*pickle.loads(bundle))


@contextmanager
def _at_top(path: Path | None) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{f'{path}: ' if path else ''}{str(error).removeprefix('.')}") from None


class Study:
    def __init__(
        self,
        content: dict[str, Any],
        folder: Path,
        plug_ins: Registry,
        text: str = "",
        path: Path | None = None,
    ) -> None:
        self._content, self._folder, self.text, self.path = content, folder, text, path
        keys = Keys(content, settings.KEYS)
        design = settings.read_settings(keys, folder)
        models, samples, methods = grid_entries(content)
        vocabulary = Vocabulary(content.get("family", {}), plug_ins)
        plans, estimands = read_plans(methods, vocabulary), StudyEstimands(design.estimand_formulas)
        losses, measures = (
            tuple(map(Loss.parse, design.losses)),
            vocabulary.measures(settings.named_measures(keys)),
        )
        builder = Builder(vocabulary, estimands, design.level, losses, measures)
        self.cells = _cells(design.seed, models, samples, vocabulary)
        with np.errstate(all="ignore"):
            own = [
                estimands.of(cell) if cell.truth else estimands.targets(cell) for cell in self.cells
            ]
            estimands.check_all_used()
            self.methods: list[list[Method]] = []
            cells = []
            for number, (cell, its_estimands) in enumerate(zip(self.cells, own, strict=True), 1):
                built = []
                for plan in plans:
                    try:
                        built.append(builder.build(plan, cell, its_estimands))
                    except InputError as error:
                        raise _refusal(plan.place, plan.name, error, number, cell) from None
                self.methods.append([method for method, _ in built])
                cells.append(
                    CellDesign(number, cell.key, cell.factors, tuple(design for _, design in built))
                )
        descriptions = tuple(
            dict.fromkeys(text for cell in self.cells for text in cell.descriptions)
        )
        self.design = settings.with_reporting(
            replace(design, cells=tuple(cells), data_descriptions=descriptions), keys
        )
        self._plug_ins = vocabulary.used
        self.has_plug_ins = bool(vocabulary.used)
        self.needs_processes = any(
            cell.in_python or any(method.in_python for method in methods)
            for cell, methods in zip(self.cells, self.methods, strict=True)
        )

    def compute(self, cell: int, methods: Sequence[int], start: int, stop: int) -> list[Estimates]:
        """Replicates start..stop of some methods of a cell, all counted from 0."""
        chosen = [self.methods[cell][at] for at in methods]
        width = max([self.cells[cell].width, *(method.width for method in chosen)])
        step = _BLOCK_NUMBERS // width // LANES * LANES or min(
            LANES, 1 + _BLOCK_NUMBERS * LANES // width
        )
        # Even blocks, since a last one of a few replicates would cost as much as thousands more.
        count = max(1, math.ceil((stop - start) / step))
        step = min(step, LANES * math.ceil(max(1, stop - start) / (count * LANES)))
        blocks = [
            self._block(cell, chosen, at, min(at + step, stop))[1]
            for at in range(start, stop, step)
        ]
        return [join(runs) for runs in zip(*blocks, strict=True)]

    def replay(
        self, cell: int, methods: Sequence[int], replicate: int
    ) -> tuple[Any, list[Estimates]]:
        """One replicate's data and estimates. A plug-in's exception is let through."""
        return self._block(
            cell, [self.methods[cell][at] for at in methods], replicate, replicate + 1, debug=True
        )

    def work(self, cell: int, start: int, stop: int) -> Work:
        """Those replicates' samples, drawn again."""
        streams, log = Streams.of(self.cells[cell].key, start, stop), Log(False)
        return Work(self.cells[cell].draw(streams, log), streams, lost=log.failed)

    def _block(
        self, cell: int, methods: Sequence[Method], start: int, stop: int, debug: bool = False
    ) -> tuple[Any, list[Estimates]]:
        streams, log = Streams.of(self.cells[cell].key, start, stop), Log(debug)
        with np.errstate(all="ignore"):
            work = Work(self.cells[cell].draw(streams, log), streams, debug, log.failed)
            work.shared = len(methods) > 1
            return work.samples, [_with_log(method.run(work), log) for method in methods]

    def prepare(self) -> None:
        """Compile before workers start, and stop at a plug-in measure that can only fail."""
        seen = set()
        for at, (cell, methods) in enumerate(zip(self.cells, self.methods, strict=True)):
            kind = (
                cell.truth and cell.model,
                type(cell.source),
                getattr(cell.source, "sections", ()),
            )
            if kind not in seen and not cell.in_python:
                seen.add(kind)
                self.compute(
                    at, [k for k, method in enumerate(methods) if not method.in_python], 0, 1
                )
        for k, method in enumerate(self.methods[0]):
            if isinstance(method, Measured) and self.compute(0, [k], 0, 1)[0].traceback:
                method.check(self.compute(0, [k], 0, min(50, self.design.replicates))[0])

    def censored_fraction(self, cell: int) -> float:
        source, truth, params = (
            self.cells[cell].source,
            self.cells[cell].truth,
            self.cells[cell].params,
        )
        if not isinstance(source, Scheme) or truth is None or params is None:
            return np.nan
        with np.errstate(all="ignore"):
            return source.censored_fraction(truth.law, params)  # type: ignore[arg-type]

    def snapshot(self) -> dict[str, Any]:
        return {"content": self._content, "folder": str(self._folder)}

    def bundle(self) -> bytes:
        """All that another process or machine needs, for `unbundle`."""
        return files.pack((self._content, self._folder, self._plug_ins), self._plug_ins)


def grid_entries(content: dict[str, Any]) -> tuple[list[Entry], ...]:
    """Counted before anything is expanded."""
    models, samples, methods = (
        entries(name, content.get(name) or default)
        for name, default in (("model", []), ("sample", {}), ("method", {"name": "mle"}))
    )
    if not models:
        raise InputError(
            'there is no model: add [[model]], with family = "weibull", say, and its parameters'
        )
    cells, variants = (
        sum(e.size for e in models) * sum(e.size for e in samples),
        sum(e.size for e in methods),
    )
    for count, what, limit in (
        (cells, "cells", limits.CELLS),
        (variants, "methods", limits.METHODS),
        (cells * variants, "pairs of a cell and a method", limits.CELL_METHODS),
    ):
        if count > limit:
            shown = f"{count:,}" if count < 10**18 else "over 10^18"
            raise InputError(
                f"the grid has {shown} {what} and the limit is {limit:,}: "
                "shorten its lists, or split the study"
            )
    return models, samples, methods


def _cells(
    seed: int, models: list[Entry], samples: list[Entry], vocabulary: Vocabulary
) -> list[Cell]:
    cells = []
    designs = [(entry.place, table) for entry in samples for table in entry.variants()]
    for place, table in designs:
        with located(place):
            refuse_open_keys(table)
    for entry in models:
        for variant in entry.variants():
            with located(entry.place):
                model = read_model(variant, vocabulary)
            for place, table in designs:
                with located(place):
                    cells.append(read_cell(seed, model, table, vocabulary))
    return distinct(cells)


def _refusal(place: str, name: str, error: InputError, number: int, cell: Cell) -> InputError:
    where = ", ".join(f"{key} = {str(value)[:40]}" for key, value in cell.factors.items())
    problem = str(error) if str(error).startswith(".") else f" ({name}) cannot be used: {error}"
    return InputError(f"{place}{problem}\nThis is in cell {number}: {where}")


def _with_log(found: Estimates, log: Log) -> Estimates:
    """Where a plug-in failed to make the data, every method has an error."""
    if not log.messages:
        return found
    lost = np.isin(np.arange(len(found.status)), list(log.failed))
    both = log.messages.keys() & found.messages.keys()
    return Estimates(
        np.where(lost, np.int8(Status.ERROR), found.status),
        {name: np.where(lost, np.nan, values) for name, values in found.columns.items()},
        log.messages
        | found.messages
        | {row: f"{log.messages[row]}; {found.messages[row]}" for row in both},
        log.traceback or found.traceback,
    )
