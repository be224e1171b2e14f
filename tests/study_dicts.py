"""A small study to vary, for the tests of the schema and of plug-ins."""

from mcstudy.study.loading import load_study

WEIBULL = {"family": "weibull", "shape": 1.5, "scale": 2}


def content(**changes):
    return {"seed": 7, "replicates": 40, "model": WEIBULL, "sample": {"n": 12}} | changes


def load(**changes):
    return load_study(content(**changes))


def estimates(study, cell=0, method=0, replicates=8):
    """A row for each estimand."""
    return study.compute(cell, [method], 0, replicates)[0].columns["estimate"]
