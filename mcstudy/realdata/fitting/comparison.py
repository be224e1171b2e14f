"""Fits every family asked for, and ranks them. One that fails never stops the others."""

import math
from dataclasses import replace

import numpy as np

from mcstudy.errors import InputError, located
from mcstudy.families.family import Family
from mcstudy.formulas.keys import shown
from mcstudy.realdata.fitting.fitter import Fitter, estimand_of
from mcstudy.realdata.fitting.models import in_words
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.reading.lifetimes import Lifetimes


def fit_families(request: Request, data: Lifetimes) -> list[FamilyFit]:
    """In the order asked. If every family is refused, that is an error."""
    fits, refusals = [], []
    with np.errstate(all="ignore"):
        _check_estimands(request)
        for family in request.families:
            try:
                fits.append(Fitter(request, family, data).fit())
            except Exception as error:
                refusals.append(error)
                message = str(error) if isinstance(error, InputError) else repr(error)
                fits.append(_refused(request, family, message))
    if len(refusals) == len(fits):
        if len({str(error) for error in refusals}) == 1:
            raise refusals[0]
        raise InputError("\n".join(f"{fit.family}: {fit.message}" for fit in fits))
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
        intervals=dict.fromkeys(free, (math.nan, math.nan)),
    )
