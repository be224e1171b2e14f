"""Fits every family asked for, and ranks them. One that fails never stops the others."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mcstudy.errors import InputError, located, unknown
from mcstudy.families.family import Family
from mcstudy.formulas.keys import shown
from mcstudy.realdata.fitting.candidates import Candidate
from mcstudy.realdata.fitting.covariance import from_errors
from mcstudy.realdata.fitting.fitter import Fitter
from mcstudy.realdata.fitting.models import in_words
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.fitting.structured.layout import Layout
from mcstudy.realdata.reading.data import Lifetimes
from mcstudy.symbolic.parser import find_name


def fit_families(request: Request, parts: Sequence[Lifetimes]) -> list[list[FamilyFit]]:
    """For each part of the data, in the order asked. If every fit is refused, that is an error."""
    refusals: list[Exception] = []

    def fit(family: Family, candidate: Candidate | InputError, data: Lifetimes) -> FamilyFit:
        try:
            if isinstance(candidate, InputError):
                raise candidate
            return replace(Fitter(request, family, candidate, names).fit(), by=data.by)
        except Exception as error:
            refusals.append(error)
            message = str(error) if isinstance(error, InputError) else repr(error)
            return replace(_refused(request, family, candidate, message), by=data.by)

    with np.errstate(all="ignore"):
        candidates = [_candidates(request, data) for data in parts]
        valid = [c for own in candidates for c in own.values() if isinstance(c, Candidate)]
        names = dict.fromkeys(name for candidate in valid for name in candidate.aliases)
        if valid:
            _check_names(request, names)
            _check_estimands(request, valid if request.structure else valid[: len(candidates[0])])
        found = [
            [fit(family, candidate, data) for family, candidate in own.items()]
            for data, own in zip(parts, candidates, strict=True)
        ]
    if len(refusals) == sum(map(len, found)):
        if len({str(error) for error in refusals}) == 1:
            raise refusals[0]
        raise InputError("\n".join(f"{fit.family}: {fit.message}" for fit in found[0]))
    return [_with_ranks(fits) for fits in found]


def _candidates(request: Request, data: Lifetimes) -> dict[Family, Candidate | InputError]:
    layout = Layout(request.structure, data) if request.structure else None
    found: dict[Family, Candidate | InputError] = {}
    for family in request.families:
        try:
            candidate = Candidate.of(request, family, data, layout)
        except InputError as error:
            found[family] = error
            continue
        # Where every group has a family of its own, that for the rest makes no difference.
        if not any(isinstance(c, Candidate) and c.law == candidate.law for c in found.values()):
            found[family] = candidate
    return found


def _with_ranks(fits: list[FamilyFit]) -> list[FamilyFit]:
    ranked = [k for k, fit in enumerate(fits) if fit._has_law and not math.isnan(fit.aic)]
    for rank, k in enumerate(sorted(ranked, key=lambda k: fits[k].aic), 1):
        fits[k] = replace(fits[k], rank=rank)
    return fits


def _check_names(request: Request, names: Collection[str]) -> None:
    """What is known or shared must be a parameter of at least one of the models."""
    if structure := request.structure:
        targets = [target.rpartition(".")[2] for target in structure.formulas]
        for name in (name for held in request.known.values() for name in held):
            if not find_name(name, names):
                raise InputError(f"known: {unknown('parameter', name, names)}")
        for name in structure.shared:
            if not find_name(name, dict.fromkeys([*names, *targets, "all"])):
                raise InputError(f"--shared: {unknown('parameter', name, names)}")


def _check_estimands(request: Request, candidates: Sequence[Candidate]) -> None:
    """Each must have a meaning in at least one of the models."""
    for name, text in request.formulas.items():
        problems = []
        with located(f"estimand {shown(text)}"):
            for candidate in candidates:
                law = candidate.law
                if name in law.parameters and name != text.strip():
                    raise InputError(f"{name} is a parameter of {law.name}: choose another name")
                try:
                    candidate.estimand(name, text, request, 1.0)
                except InputError as error:
                    problems.append(error)
            if len(problems) == len(candidates):
                raise problems[0]


def _refused(
    request: Request, family: Family, candidate: Candidate | InputError, message: str
) -> FamilyFit:
    name, words, free = family.name, in_words(family), list(family.parameters)
    if isinstance(candidate, Candidate):
        known = candidate.spread(request.known[family.name])
        name, words = candidate.law.name, candidate.words
        free = [parameter for parameter in candidate.law.parameters if parameter not in known]
    return FamilyFit(
        name,
        request.method.name,
        "error",
        message,
        words,
        request.level,
        estimates=dict.fromkeys(free, math.nan),
        se=dict.fromkeys(free, math.nan),
        covariance=from_errors(dict.fromkeys(free, math.nan)),
        intervals=dict.fromkeys(free, (math.nan, math.nan)),
    )
