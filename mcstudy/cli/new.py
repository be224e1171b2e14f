"""mcstudy new"""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from mcstudy.data.inputs import user_path
from mcstudy.errors import InputError

TEMPLATES = ("starter", "groups", "causes", "accelerated", "step-stress")


def command(
    file: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.toml"),
    template: Annotated[
        str, typer.Option(metavar="NAME", help=f"The kind of study: {', '.join(TEMPLATES)}.")
    ] = TEMPLATES[0],
) -> None:
    """Write a commented starter study that runs as it is."""
    from mcstudy.formulas.keys import find_choice
    from mcstudy.output.files import write_file

    template = find_choice("template", template, TEMPLATES)
    file = user_path(file)
    try:
        if file.is_dir():
            file /= "study.toml"
        elif file.suffix.lower() != ".toml":
            file = file.with_name(f"{file.name}.toml")
        taken = file.exists()
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}: choose another path") from None
    if taken:
        raise InputError(f"{file} exists already: give another name, as in `mcstudy new other`")
    write_file(file, files("mcstudy.study").joinpath("templates", f"{template}.toml").read_bytes())
    print(f"Wrote {file}. Edit it, or run it as it is:\n  mcstudy run {shlex.quote(str(file))}")
