"""The papers. Each has a folder in studies/, and a module with a function `reproduce`."""

from typing import NamedTuple


class Paper(NamedTuple):
    module: str
    title: str
    source: str


PAPERS = {
    "exponential-random-censoring": Paper(
        "random_censoring",
        "Bayesian and classical inference for the two-parameter exponential under random censoring",
        "F. Goodarzi Masoumi, Iranian Journal of Official Statistics Studies",
    ),
    "exponential-shrinkage": Paper(
        "shrinkage",
        "Bayes shrinkage estimation of an exponential scale under progressive Type-II censoring",
        "A paper in Persian",
    ),
    "exponential-regions": Paper(
        "regions",
        "The smallest confidence region for the two-parameter exponential",
        "Journal of Statistical Sciences, Iran",
    ),
    "weibull-umvue": Paper(
        "umvue",
        "The efficiency of estimators in the Weibull distribution",
        "S. Yaghoobzadeh Shahrastani (2015), Iranian Journal of Official Statistics Studies 26(1), "
        "89-106",
    ),
    "inverse-weibull-power-series": Paper(
        "power_series",
        "The inverse Weibull power-series distributions",
        "M. Alimardani (2018), MSc thesis, Shahrood University of Technology",
    ),
}
