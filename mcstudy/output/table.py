"""A table ready to show, in no particular format.

    table = Table(["n", ("MLE", "Bias"), ("MLE", "MSE")], [["20", "0.12", Entry("0.34", "0.01")]])
    table.render("latex")    # or text, markdown, csv, html
    table.save("t.xlsx")

A heading is a string, or a tuple from the outermost level inwards; equal neighbours are joined.
The first `stubs` columns label the rows. All strings are shown as text, never as markup.
"""

import os

from mcstudy.output.content import Content
from mcstudy.output.formats import render, save
from mcstudy.output.html import notebook_html


class Table(Content):
    """What `.table()` returns. It prints as text, and displays itself in a notebook."""

    def render(self, format: str = "text") -> str:
        """The table as "text", "markdown", "csv", "latex" or "html"."""
        return render([self], format)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as its ending says: .txt, .md, .csv, .tex, .html, .xlsx or .docx."""
        save([self], path)

    def __repr__(self) -> str:
        return self.render().rstrip("\n")

    def _repr_html_(self) -> str:
        return notebook_html([self])
