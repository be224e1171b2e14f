"""The audit's counts. Each test fills a Ledger, and one summary adds them up over all workers."""

from collections import Counter, defaultdict

import pytest

COLUMNS = ("results", "wrong", "failures", "false failures", "undecided")
# False failures and undecided results are reported. A test fails on them only if they are so common
# that it would pass by checking little.
MOST_UNCHECKED = 0.15


class Ledger:
    """A result is one method's output for one sample."""

    def __init__(self):
        self.counts, self.notes = defaultdict(Counter), defaultdict(list)

    def _add(self, area, *columns, note=None):
        self.counts[area].update(["results", *columns])
        if note:
            self.notes[columns[-1]].append(f"{area}: {note}")

    def kept(self, area, where, *faults):
        """It has estimates. A fault is a text, or empty where its check found nothing."""
        if found := "; ".join(fault for fault in faults if fault):
            self._add(area, "wrong", note=f"{where}: {found}")
        else:
            self._add(area)

    def failed(self, area, where, false=""):
        """It has none, or disowns them. `false` says what the reference found instead."""
        if false:
            self._add(area, "failures", "false failures", note=f"{where}: {false}")
        else:
            self._add(area, "failures")

    def undecided(self, area, where):
        """The reference cannot vouch for its own digits."""
        self._add(area, "undecided", note=str(where))

    def counted(self, area, kept, failed=0):
        """From a check that asserts for itself that none is wrong."""
        self.counts[area].update({"results": int(kept + failed), "failures": int(failed)})

    def total(self, column):
        return sum(own[column] for own in self.counts.values())

    def close(self):
        assert not self.notes["wrong"], "\n".join(self.notes["wrong"])
        assert self.total("results"), "nothing was checked"
        unchecked = self.notes["false failures"] + self.notes["undecided"]
        assert len(unchecked) <= 1 + MOST_UNCHECKED * self.total("results"), "\n".join(unchecked)


@pytest.fixture
def ledger(request):
    """Its counts travel with the test's report, which is how they leave a worker."""
    request.node.ledger = Ledger()
    return request.node.ledger


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        outcome = yield
    finally:
        if own := getattr(item, "ledger", None):
            counts = {area: dict(found) for area, found in own.counts.items()}
            item.user_properties.append(("audit", (counts, dict(own.notes))))
    if own:
        own.close()
    return outcome


def pytest_terminal_summary(terminalreporter):
    counts, notes = defaultdict(Counter), defaultdict(list)
    for outcome in ("passed", "failed"):
        for report in terminalreporter.stats.get(outcome, []):
            areas, texts = dict(report.user_properties).get("audit", ({}, {}))
            for area, found in areas.items():
                counts[area].update(found)
            for column, lines in texts.items():
                notes[column] += lines
    if not counts:
        return
    write, total = terminalreporter.write_line, sum(counts.values(), Counter())
    terminalreporter.section("audit")
    for column, lines in sorted(notes.items()):
        for line in sorted(lines):
            write(f"[{column}] {line}")
    # The table is in Markdown, as docs/audit.md has it.
    write(f"| results of | checked | {' | '.join(COLUMNS[1:])} |")
    write("|---|" + "--:|" * len(COLUMNS))
    for area, own in [
        *sorted(counts.items(), key=lambda item: item[0].lower()),
        ("**all**", total),
    ]:
        write(f"| {area} | " + " | ".join(f"{own[column]:,}" for column in COLUMNS) + " |")
    write(f"false failures: {total['false failures'] / total['results']:.3%} (aim: under 0.1%)")
