"""Sphinx's settings for `make docs`. The pages stay plain Markdown, with no directives.

The source is the whole repository, so that the manual's links into results/ work in the site too.
"""

import re

project = html_title = "mcstudy"
extensions = ["myst_parser"]
root_doc = "docs/index"
include_patterns = ["docs/**.md", "results/**.md"]
exclude_patterns = [".*", "build", "site"]
myst_heading_anchors = 4
smartquotes = False  # it would turn an option's two hyphens into a dash
highlight_language = "none"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["tables.css"]
html_copy_source = html_show_copyright = html_use_index = False


def add_navigation(app, name, source):
    """The side bar has a part for each heading of index.md, with the pages linked under it."""
    if name == root_doc:
        for section in source[0].split("\n## ")[1:]:
            caption = section.partition("\n")[0]
            pages = "\n".join(dict.fromkeys(re.findall(r"\]\(([\w/-]+)\.md\)", section)))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"
    elif name == "docs/reference/papers":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n/docs/papers/*\n```\n"
    elif name.startswith("results/"):
        source[0] = "---\norphan: true\nnosearch: true\n---\n" + source[0]


def setup(app):
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_navigation)
