"""A source with its latest summary, so that several tables and plots read the replicates once."""

from collections.abc import Sequence
from functools import cached_property

from mcstudy.analysis.request import make_request
from mcstudy.analysis.summary import Summary, summarize
from mcstudy.engine.store.outdated import Outdated
from mcstudy.errors import InputError
from mcstudy.measures.layout import Filters, cells_in
from mcstudy.records import Source

_PARTIAL = "PARTIAL RESULTS: the run is not finished. Run the study again to complete it."


class Summaries:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.design = source.design
        self.labels = self.design.labels
        self._latest: Summary | None = None

    @cached_property
    def partial(self) -> bool:
        return getattr(self.source, "partial", False)

    @property
    def outdated(self) -> Outdated:
        return getattr(self.source, "outdated", Outdated(self.design))

    @cached_property
    def warning(self) -> str:
        """The label of results that are partial, or of an earlier revision; else empty."""
        return self.warning_for({})

    def warning_for(self, where: Filters, reference: str = "") -> str:
        """The same for some of the results, and for the method that they are paired with."""
        if outdated := self.outdated:
            labels = {*where["method"], reference} if "method" in where else None
            cells = {cell.number for cell in cells_in(self.design, where)}
            outdated = outdated.among(cells, labels)
        return " ".join(filter(None, [_PARTIAL * self.partial, outdated.warning]))

    def get(
        self, measures: Sequence[str] | str = (), mcse: str = "general", reference: str = ""
    ) -> tuple[Summary, tuple[str, ...]]:
        """A summary that has `measures`, and their full names."""
        request = make_request(self.design, measures, mcse, reference)
        if request.reference and hasattr(self.source, "check_paired"):
            self.source.check_paired()
        if self._latest is None or not self._latest.request.covers(request):
            self._latest = summarize(self.source, request)
        return self._latest, request.asked

    def any(self) -> Summary:
        return self._latest or self.get()[0]

    def listing(
        self, measures: Sequence[str] | str, mcse: str, reference: str
    ) -> tuple[Summary, Sequence[str]]:
        """As `get`, but no measures means all that are cheap, with those the study names."""
        if measures:
            return self.get(measures, mcse, reference)
        usual = [*self.design.measures, *getattr(self.source, "listed_measures", ())]
        summary, _ = self.get(usual, mcse, reference)
        seen = {
            f"{status}_rate": any(status in one.statuses for one in summary.troubles)
            for status in ("poor_chain", "local_maximum", "unstable", "no_failures")
        }
        seen["message_rate"] = any(one.messages for one in summary.troubles)
        names = make_request(self.design, usual, mcse, reference).measures
        return summary, [name for name in names if seen.get(name, True)]

    def require_replicates(self, purpose: str) -> None:
        if self.design.keep == "summary":
            raise InputError(
                f'this study has keep = "summary", so it stored no replicates, and {purpose} '
                "needs them: remove that line and run it again"
            )
