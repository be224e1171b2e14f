"""A study of a fitted model at the data's own design: how good are its estimates?"""

import json
import math
import re
import tomllib
from typing import Any

from mcstudy.errors import InputError, located
from mcstudy.output.content import one_line
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.study.loading import load_study

_REPLICATES = 2000


def study_text(fit: FamilyFit, request: Request, data_name: str) -> str:
    """The study as TOML, which is loaded first, so that a file once written can be run."""
    with located(f"no study can be made of the {fit.family} fit"):
        if request.structure:
            raise InputError(
                "it has groups, causes or covariates: start from a template of `mcstudy new`, "
                "and put the estimates in its model"
            )
        missing = [name for name, value in fit.estimates.items() if math.isnan(value)]
        if missing or not fit.distribution:
            raise InputError(fit.message or f"{missing[0]} has no estimate: leave it out")
        if not fit._sample:
            raise InputError(
                "the data do not show the law of the ages at entry, or of inspections that differ "
                "from unit to unit: write a study that states them, from `mcstudy new`"
            )
        formulas = {name: request.formulas.get(name, name) for name in fit.estimates}
        top = {
            "title": one_line(f"{fit.family} as fitted to {data_name}"),
            "seed": request.seed,
            "replicates": _REPLICATES,
            "level": request.level,
            "estimands": [
                text if name == text else {name: text} for name, text in formulas.items()
            ],
        }
        if request.method.files:
            top["plugins"] = list(map(str, request.method.files))
        sections = [("", top)]
        sections += [(f"[family.{_key(name)}]", t) for name, t in request.definitions.items()]
        sections.append(("[[model]]", {"family": fit.family, **fit.distribution.parameters}))
        sections.append(("[[sample]]", fit._sample))
        known = {"known": list(fit.known)} if fit.known else {}
        family = request.vocabulary.family(fit.family)
        every = {name for each in request.families for name in each.parameters}
        method = request.method.for_model({name: [name] for name in family.parameters}, every)
        for each in [method] if method.estimating is method else [method.estimating, method]:
            sections.append(("[[method]]", {"name": each.name, **known, **each.study_options}))
        text = "\n".join(_section(heading, table) for heading, table in sections)
        load_study(tomllib.loads(text))
    return text


def _section(heading: str, table: dict[str, Any]) -> str:
    lines = [heading, *(f"{_key(key)} = {_value(value)}" for key, value in table.items())]
    return "".join(f"{line}\n" for line in lines if line)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_value(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
