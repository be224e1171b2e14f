"""Fits every family asked for, and ranks them. One that fails never stops the others."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcstudy.errors import InputError, located
from mcstudy.families.family import Family
from mcstudy.formulas.keys import shown
from mcstudy.realdata.fitting.covariance import from_errors
from mcstudy.realdata.fitting.fitter import Fitter, estimand_of
from mcstudy.realdata.fitting.models import in_words
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.reading.data import Lifetimes


def fit_families(request: Request, parts: Sequence[Lifetimes]) -> list[list[FamilyFit]]:
    """For each part of the data, in the order asked. If every fit is refused, that is an error."""
    refusals: list[Exception] = []

    def fit(family: Family, data: Lifetimes) -> FamilyFit:
        try:
            return replace(Fitter(request, family, data).fit(), by=data.by)
        except Exception as error:
            refusals.append(error)
            message = str(error) if isinstance(error, InputError) else repr(error)
            return replace(_refused(request, family, message), by=data.by)

    with np.errstate(all="ignore"):
        _check_estimands(request)
        found = [[fit(family, data) for family in request.families] for data in parts]
    if len(refusals) == len(parts) * len(request.families):
        if len({str(error) for error in refusals}) == 1:
            raise refusals[0]
        raise InputError("\n".join(f"{fit.family}: {fit.message}" for fit in found[0]))
    return [_with_ranks(fits) for fits in found]


def _with_ranks(fits: list[FamilyFit]) -> list[FamilyFit]:
    ranked = [k for k, fit in enumerate(fits) if fit.distribution and not math.isnan(fit.aic)]
    for rank, k in enumerate(sorted(ranked, key=lambda k: fits[k].aic), 1):
        fits[k] = replace(fits[k], rank=rank)
    return fits


def _check_estimands(request: Request) -> None:
    """Each must have a meaning in at least one of the families."""
    for name, text in request.formulas.items():
        problems = []
        with located(f"estimand {shown(text)}"):
            for family in request.families:
                if name in family.parameters and name != text.strip():
                    raise InputError(f"{name} is a parameter of {family.name}: choose another name")
                try:
                    estimand_of(name, text, request, family, 1.0)
                except InputError as error:
                    problems.append(error)
            if len(problems) == len(request.families):
                raise problems[0]


def _refused(request: Request, family: Family, message: str) -> FamilyFit:
    free = [name for name in family.parameters if name not in request.known[family.name]]
    return FamilyFit(
        family.name,
        request.method.name,
        "error",
        message,
        in_words(family),
        request.level,
        estimates=dict.fromkeys(free, math.nan),
        se=dict.fromkeys(free, math.nan),
        covariance=from_errors(dict.fromkeys(free, math.nan)),
        intervals=dict.fromkeys(free, (math.nan, math.nan)),
    )
