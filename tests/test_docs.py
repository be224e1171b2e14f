"""Runs the examples of the README and of each page under docs/, in order, in a folder of its own.

A toml, python or csv block whose first line is `# name.ext` is saved as that file. Other python
blocks are run, and so is each line of an sh block that starts with `mcstudy`.
"""

import re
import shlex
import sys
from pathlib import Path

import pytest

from mcstudy.cli.app import main
from mcstudy.plugins.registry import declared

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def run_command(line, monkeypatch, capsys):
    words, _, target = line.partition(" > ")
    monkeypatch.setattr(sys, "argv", shlex.split(words, comments=True))
    capsys.readouterr()
    with pytest.raises(SystemExit) as stop:
        main()
    printed = capsys.readouterr()
    assert not stop.value.code, f"{line}\n{printed.err}"
    if target:
        Path(target.split()[0]).write_text(printed.out, "utf-8")


@each_page
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace, token = {"__name__": "__main__"}, declared.set({})
    try:
        for language, text in blocks(page):
            first, _, rest = text.partition("\n")
            if language != "sh" and (name := re.fullmatch(r"# ([\w./-]+\.\w+)", first)):
                Path(name[1]).write_text(rest, "utf-8")
            elif language == "python":
                exec(compile(text, str(page), "exec"), namespace)
            elif language == "sh":
                for line in text.replace("\\\n", " ").splitlines():
                    if line.startswith("mcstudy"):
                        run_command(line, monkeypatch, capsys)
    finally:
        declared.reset(token)


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
