"""Runs the examples of the README and of each page under docs/, in order, in a folder of its own.

A toml, python or csv block whose first line is `# name.ext` is saved as that file. Other python
blocks are run, and so is each line of an sh block that starts with `mcstudy`; it must succeed, or
end in a comment such as `# exits with 2`. A bash block is not run. A text block straight after an
example must be part of what that printed; there, a line `...` stands for any lines.

What follows a line `<!-- slow from here -->` is run only by `make test-slow`.
"""

import glob
import re
import shlex
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from mcstudy.cli.app import main
from mcstudy.plugins.registry import declared

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW = "<!-- slow from here -->"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?")


def words(text):
    """Rules, spaces and line breaks follow the widths of the figures, and so do not count."""
    return [word for word in re.findall(rf"{NUMBER.pattern}|\w+|\S", text) if word != "-"]


def alike(shown, printed):
    """Another processor may round otherwise, and a posterior is promised only to 0.5%."""
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return shown == printed
    last_digit = Decimal(10) ** Decimal(shown).as_tuple().exponent
    return abs(Decimal(shown) - Decimal(printed)) <= max(last_digit, abs(Decimal(shown)) / 200)


def is_excerpt(shown, printed):
    rest = words(printed)
    for piece in map(words, re.split(r"^\.\.\.$", shown, flags=re.MULTILINE)):
        starts = range(len(rest) - len(piece) + 1)
        start = next((i for i in starts if all(map(alike, piece, rest[i:]))), None)
        if start is None:
            return False
        rest = rest[start + len(piece) :]
    return True


def run_command(line, monkeypatch, capsys):
    """What a terminal would show."""
    command, _, target = line.partition(" > ")
    arguments = shlex.split(command, comments=True)
    expanded = [path for word in arguments for path in sorted(glob.glob(word)) or [word]]
    monkeypatch.setattr(sys, "argv", expanded)
    status = re.search(r"# exits with (\d+)", line)
    with pytest.raises(SystemExit) as stop:
        main()
    printed = capsys.readouterr()
    assert (stop.value.code or 0) == int(status[1] if status else 0), f"{line}\n{printed.err}"
    if target:
        Path(target.split()[0]).write_text(printed.out, "utf-8")
    return printed.out + printed.err


def run_examples(markdown, monkeypatch, capsys):
    """For each example, the output that the page shows and that which was printed."""
    namespace = {"__name__": "__main__"}
    for language, text, shown in BLOCK.findall(markdown):
        first, _, rest = text.partition("\n")
        if language != "sh" and (name := re.fullmatch(r"# ([\w./-]+\.\w+)", first)):
            Path(name[1]).write_text(rest, "utf-8")
        elif language == "python":
            exec(compile(text, "<example>", "exec"), namespace)
            yield shown, capsys.readouterr().out
        elif language == "sh":
            lines = [s for s in text.replace("\\\n", " ").splitlines() if s.startswith("mcstudy")]
            yield shown, "".join(run_command(line, monkeypatch, capsys) for line in lines)


@pytest.fixture
def terminal(tmp_path, monkeypatch):
    """An empty folder, 100 columns, and no plug-in declared."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    token = declared.set({})
    yield
    declared.reset(token)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def pages_with_examples():
    for page in PAGES:
        quick, slow, rest = page.read_text("utf-8").partition(SLOW)
        if re.search("^```(sh|python)$", quick, re.MULTILINE):
            yield pytest.param(quick, id=name_of(page))
        if slow:
            yield pytest.param(quick + rest, id=f"{name_of(page)}-whole", marks=pytest.mark.slow)


@pytest.mark.parametrize("markdown", list(pages_with_examples()))
def test_examples_print_what_the_page_shows(markdown, terminal, monkeypatch, capsys):
    for shown, printed in run_examples(markdown, monkeypatch, capsys):
        assert is_excerpt(shown, printed), f"the page shows\n{shown}\nbut it printed\n{printed}"


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("mle 0.174 (0.004)", True),
        ("mle 0.175\n...\n-0.051*", True),
        ("mle 0.178", False),
        ("mps 0.051", False),
        ("mps -0.051 (0.004)", False),
        ("mps\n...\nmle", False),
        ("(0.004) more", False),
    ],
)
def test_a_stale_output_is_noticed(shown, expected):
    assert is_excerpt(shown, "mle   0.174  (0.004)\nmps  -0.051* (0.004)") is expected


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    def is_broken(path, anchor):
        target = page.parent / path if path else page
        return not target.exists() or (anchor and anchor not in anchors(target))

    text = re.sub(r"`[^`\n]*`", "", prose(page))
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text)
    assert [link for link in links if is_broken(*link)] == []


def test_pages_that_the_source_names_exist():
    files = [*(ROOT / "mcstudy").rglob("*.*"), *(ROOT / "studies").rglob("*.*")]
    texts = (file.read_text("utf-8") for file in files if file.suffix in (".py", ".toml", ".md"))
    named = {path for text in texts for path in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named and [path for path in named if not (ROOT / path).exists()] == []


def test_the_contents_reach_every_page():
    docs = ROOT / "docs"
    linked = {docs / path for path in re.findall(r"\]\(([^)#]+)", prose(docs / "index.md"))}
    pages = set(docs.rglob("*.md")) - set(docs.glob("papers/*")) - {docs / "index.md"}
    assert pages - linked == set()
