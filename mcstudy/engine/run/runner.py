"""One run of one study: find what its folder lacks, compute that, and keep it."""

import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.engine.progress import Progress, counted, duration, say
from mcstudy.engine.resources import count_jobs
from mcstudy.engine.run import forecast, trial
from mcstudy.engine.run.dispatch import Dispatcher
from mcstudy.engine.run.pools import Local, Pool
from mcstudy.engine.run.precision import Growth
from mcstudy.engine.run.stopping import Stopped, Stopper
from mcstudy.engine.run.tasks import Piece, RunError, to_chunks
from mcstudy.engine.store import ranges, tallies, upkeep
from mcstudy.engine.store.chunks import cut
from mcstudy.engine.store.folder import MANIFEST, explained, has_parts, remove_scratch, require_room
from mcstudy.engine.store.inventory import Inventory
from mcstudy.engine.store.locking import locked
from mcstudy.engine.store.manifest import (
    Manifest,
    current_versions,
    earlier_manifest,
    write_manifest,
)
from mcstudy.engine.store.outdated import superseded
from mcstudy.engine.store.stored import StoredResults
from mcstudy.engine.store.writing import Writer
from mcstudy.errors import InputError
from mcstudy.methods import revisions
from mcstudy.records import CellDesign

if TYPE_CHECKING:
    from mcstudy.study.loading import Study

Spans = dict[int, ranges.Range]  # the replicates wanted, by a cell's position


@dataclass(frozen=True)
class Options:
    jobs: int | None = None
    scheduler: Any = None
    shard: tuple[int, int] | None = None
    max_time: float | None = None  # seconds
    quiet: bool = False
    temporary: bool = False  # the folder will not be there to resume from


@dataclass(frozen=True)
class Ran:
    results: StoredResults
    out_of_time: bool


def run_study(study: "Study", folder: Path, options: Options) -> Ran:
    """Raises KeyboardInterrupt on Ctrl-C and SystemExit on SIGTERM, after saving what is done."""
    stopper = Stopper(options.max_time)
    check_options(study, options)
    with explained(folder):
        if not earlier_manifest(folder) and not has_parts(folder):
            require_room(folder, forecast.least_bytes(study.design, options.shard))
        with locked(folder):
            run = _Run(study, folder, options, stopper)
            with stopper:
                return run.go()


def check_options(study: "Study", options: Options) -> None:
    count_jobs(options.jobs)
    if options.shard and study.design.target_mcse:
        raise InputError(
            "a study with target_mcse cannot be cut into shards, since no shard sees enough to "
            "know when to stop: use a fixed number of replicates, or a scheduler"
        )


class _Run:
    def __init__(self, study: "Study", folder: Path, options: Options, stopper: Stopper) -> None:
        self._study, self._folder, self._options, self._stopper = study, folder, options, stopper
        self._design = design = study.design
        self._manifest = Manifest(design, study.text, study.snapshot(), current_versions())
        self._manifest.settled = design.target_mcse is None
        self._manifest.shards = options.shard[1] if options.shard else 0
        self._manifest.corrections = sorted(revisions.declared())
        self._revised: list[str] = []
        if earlier := earlier_manifest(folder):
            self._revised = superseded(earlier.design, design).reasons
            self._manifest.versions = earlier.versions
            self._manifest.earlier_versions = earlier.earlier_versions
        elif has_parts(folder):
            say(f"warning: {folder / MANIFEST} is damaged or missing: this run rebuilds it")
        self._recorded: object = None
        self._inventory = Inventory.of(folder.absolute(), design)
        upkeep.repair(self._inventory)
        self._writer = Writer(self._inventory, design)
        self._progress = Progress(options.quiet)
        self._resources = ExitStack()
        self._dispatcher: Dispatcher | None = None
        self._reused = 0

    def go(self) -> Ran:
        began, stopped = time.monotonic(), False
        try:
            # The writer closes last, to keep whatever the workers finish as they stop.
            with closing(self._writer), self._resources, closing(self._progress):
                self._compute_all()
        except Stopped:
            stopped = True
        except MemoryError:
            raise RunError(
                "memory ran out: use fewer jobs, or a smaller n or fewer draws"
            ) from None
        finally:
            remove_scratch(self._folder)  # of a child process that was stopped as it wrote
        self._record()
        results = StoredResults(self._folder, self._manifest, self._inventory, self._options.jobs)
        done = self._progress.done
        if stopped:
            why = "stopped" if self._stopper.signal else "out of time"
            advice = f"The partial results are in {self._folder}: run the same again to finish"
            if self._options.temporary:
                advice = "To be able to resume a run, give it a folder with `out`"
            finished = counted(sum(results.finished.values()), "replicate")
            say(f"{why} with {finished} finished. {advice}")
        elif done:
            took = duration(time.monotonic() - began)
            self._progress.note(f"computed {counted(done, 'replicate')} in {took}")
        else:
            held = counted(self._reused, "replicate")
            self._progress.note(f"nothing to compute: {self._folder} already holds the {held}")
        return Ran(results, stopped)

    def _compute_all(self) -> None:
        design, manifest = self._design, self._manifest
        spans = {
            at: ranges.share(design.replicates, self._options.shard, cell.key)
            for at, cell in enumerate(design.cells)
        }
        if design.keep == "summary":
            from mcstudy.measures.catalogue import LOST_WITHOUT_REPLICATES as lost

            self._progress.note(f'keep = "summary" stores no replicates, which loses {lost}')
        self._compute(spans)
        if design.target_mcse:
            growth = Growth(design, design.target_mcse, self._inventory)
            while spans := self._stopper.call(lambda: dict(growth.judge(spans))):
                manifest.grown |= {design.cells[at].key: stop for at, (_, stop) in spans.items()}
                self._compute(spans)
            manifest.settled = True
            self._report_growth(growth)

    def _plan(self, spans: Spans) -> list[Piece]:
        return [
            Piece(at, methods, start, stop)
            for at, span in spans.items()
            for start, stop, methods in ranges.overlay(
                self._inventory.missing(self._design.cells[at], *span)
            )
        ]

    def _compute(self, spans: Spans) -> None:
        pieces = self._plan(spans)
        missing = sum(piece.size for piece in pieces)
        self._reused += ranges.size(spans.values()) - missing
        if not pieces:
            return
        self._progress.total += missing
        self._require_room(pieces, {})
        if not self._dispatcher:
            self._announce(pieces, missing)
            self._dispatcher = self._start(missing)
            pieces = self._try_out(self._dispatcher, spans, pieces)
        self._record()
        self._dispatcher.store(pieces)

    def _require_room(self, pieces: list[Piece], columns: dict[str, int]) -> None:
        columns = forecast.stored_columns(self._design, self._inventory) | columns
        require_room(self._folder, forecast.bytes_of(self._design, pieces, columns))

    def _announce(self, pieces: list[Piece], missing: int) -> None:
        design = self._design
        # Even under --quiet: figures that may have been published are about to change.
        for reason in self._revised:
            say(f"recomputing {reason}")
        if self._revised:
            say("the earlier revision's replicates stay in the folder until `mcstudy clean`")
        cells = {piece.cell for piece in pieces}
        text = f"computing {counted(missing, 'replicate')} in {counted(len(cells), 'cell')}"
        keys = {(p.cell, design.cells[p.cell].methods[at].key) for p in pieces for at in p.methods}
        methods = [(m.label, (at, m.key) in keys) for at in cells for m in design.cells[at].methods]
        is_some = not all(needed for _, needed in methods)
        if is_some:
            labels = sorted({label for label, needed in methods if needed})
            text += f", for {', '.join(labels[:5])}{' and more' if labels[5:] else ''} only"
        if self._reused:
            text += f"; reusing {counted(self._reused, 'stored replicate')}"
        elif is_some:
            text += "; reusing the other methods' stored replicates"
        self._progress.note(text)

    def _start(self, replicates: int) -> Dispatcher:
        study, options = self._study, self._options
        if self._design.keep == "summary":
            self._stopper.call(lambda: tallies.prepare(self._design))
        pool: Pool
        if options.scheduler is not None:
            from mcstudy.engine.run.cluster import Cluster

            pool = self._stopper.call(lambda: Cluster(study, options.scheduler))
        else:
            self._stopper.call(study.prepare)
            jobs = min(count_jobs(options.jobs), replicates)
            in_processes = study.needs_processes and count_jobs(options.jobs) > 1
            pool = Local(study, jobs, self._writer, in_processes)
        self._resources.callback(pool.close)
        return Dispatcher(self._design, pool, self._writer, self._progress, self._stopper)

    def _try_out(self, dispatcher: Dispatcher, spans: Spans, pieces: list[Piece]) -> list[Piece]:
        """Store the trial's replicates if it passes, and return what is then left of `pieces`.

        Until it passes nothing is written, so a broken edit leaves the earlier results readable.
        """
        design = self._design
        tried = [
            found
            for piece in trial.untried(design, self._inventory)
            for found in trial.try_out(self._study, piece, dispatcher.compute)
        ]
        widths = {
            design.cells[piece.cell].methods[piece.methods[0]].label: len(estimates.columns)
            for piece, estimates in tried
        }
        self._require_room(pieces, widths)
        self._note_versions()
        self._record()
        taken: dict[tuple[int, int], list[ranges.Range]] = {}
        for piece, estimates in tried:
            start, stop = spans.get(piece.cell, (0, 0))
            if start < (stop := min(stop, piece.stop)):
                kept = piece._replace(start=start, stop=stop)
                self._writer.add(to_chunks(design, kept, [cut(estimates, start, stop)]))
                taken[piece.cell, piece.methods[0]] = [(start, stop)]
        left = _without(pieces, taken)
        self._progress.advance(sum(p.size for p in pieces) - sum(p.size for p in left))
        return left

    def _note_versions(self) -> None:
        manifest, now = self._manifest, current_versions()
        if changed := [f"{k} {v}" for k, v in manifest.versions.items() if now.get(k) != v]:
            say(
                f"warning: earlier replicates in {self._folder} were computed with "
                f"{', '.join(changed)}; both sets of versions are recorded"
            )
        manifest.note_versions(now)

    def _record(self) -> None:
        manifest = self._manifest
        state = (dict(manifest.grown), manifest.settled)
        if state != self._recorded:
            write_manifest(self._folder, manifest)
            self._recorded = state

    def _report_growth(self, growth: Growth) -> None:
        target = self._design.target_mcse
        assert target
        counts = [self._manifest.wanted(cell) for cell in self._design.cells]
        span = " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
        self._progress.note(f"target_mcse: {span} replicates a cell")
        if growth.capped:
            say(
                f"warning: the MCSE of {target.measure} is still above {target.mcse:g} at the "
                f"cap of {target.max_replicates:,} replicates in {_cells(growth.capped)}"
            )
        if growth.unmeasured:
            say(
                f"warning: no replicate gave {target.measure} in {_cells(growth.unmeasured)}, "
                "so none were added there"
            )


def _without(pieces: list[Piece], taken: dict[tuple[int, int], list[ranges.Range]]) -> list[Piece]:
    cells = {cell for cell, _ in taken}
    left = []
    for piece in pieces:
        if piece.cell not in cells:
            left.append(piece)
            continue
        span = piece.start, piece.stop
        gaps = {at: ranges.gaps(taken.get((piece.cell, at), []), *span) for at in piece.methods}
        left += [
            Piece(piece.cell, methods, low, high) for low, high, methods in ranges.overlay(gaps)
        ]
    return left


def _cells(cells: list[CellDesign]) -> str:
    numbers = sorted(cell.number for cell in cells)
    more = f" and {len(numbers) - 10:,} more" if numbers[10:] else ""
    return f"cell{'s' if numbers[1:] else ''} {', '.join(map(str, numbers[:10]))}{more}"
