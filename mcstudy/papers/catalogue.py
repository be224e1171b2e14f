"""The papers. Each has a folder in studies/, and a module with a function `reproduce`."""

from typing import NamedTuple


class Paper(NamedTuple):
    """The words are true of a run at the paper's own number of replicates."""

    module: str
    title: str
    source: str
    headline: str  # the finding, in a line
    claim: str
    finding: str
    why: str  # the figures that differ do so
    across: tuple[str, ...]  # the keys of a printed figure that go along the columns of its table
    captions: dict[str, str]  # of the printed tables, by their labels in the files of figures


PAPERS = {
    "exponential-random-censoring": Paper(
        "random_censoring",
        "Bayesian and classical inference for the two-parameter exponential under random censoring",
        "F. Goodarzi Masoumi, Iranian Journal of Official Statistics Studies",
        headline="A dropped zero hides that the model does not fit one of the two data sets",
        claim="The MLE is nearly unbiased, the intervals have their nominal coverage, an "
        "informative prior lowers the MSE, and the MLE of the test time beats the longest recorded "
        "time. The model fits both of its data sets.",
        finding="The claims about bias, MSE and test time hold, but the 95% Wald intervals cover "
        "about 93% for most estimands. The model does not fit the brake pads: their p-value is "
        "0.031, not 0.31.",
        why="Three are slips of the pen: a dropped leading digit, a limit copied from another "
        "row, and the dropped zero of the brake pads' p-value. The other two are upper limits for "
        "the location that lie above the smallest time, where it cannot be. The simulation's "
        "tables are missing from our copy, so we test its claims with priors of our own.",
        across=("method",),
        captions={
            "9": "Estimates and 95% intervals for the melanoma data",
            "10": "The fit to the melanoma data",
            "11": "Estimates and 95% intervals for the brake pads",
            "12": "The fit to the brake pads",
        },
    ),
    "exponential-shrinkage": Paper(
        "shrinkage",
        "Bayes shrinkage estimation of an exponential scale under progressive Type-II censoring",
        "A paper in Persian, for which we have no citation",
        headline="Its risks by formula are wrong, the MLE's by a factor of 178 or more",
        claim="It derives Bayes, shrinkage and empirical Bayes estimators of the scale under "
        "general entropy loss, and gives their risks, by formula and by simulation, beside the "
        "MLE's.",
        finding="Its risks by formula are wrong: 9.050 for the MLE where the exact risk is 0.0508. "
        "With Hartigan's prior, shrinkage does beat the MLE for guesses from half to twice the "
        "true scale.",
        why="Most are risks by formula, which the paper's own simulated risks contradict. Its "
        "Bayes rows fit the priors (3, 3) and (1, 2), not those that it states, and its sixth "
        "scheme is about 20% above the others with 15 failures, although the law of each estimator "
        "depends on that number alone. Four more are misprints.",
        across=("n", "failures"),
        captions={
            **{
                f"{p + 1} ({prior})": f"Estimates of the scale 5, and their risks for p = {p}, "
                "from m failures among n units"
                for p in (1, 2)
                for prior in ("Jeffreys", "Hartigan")
            },
            "5": "The waiting times: empirical Bayes and shrinkage estimates, and their risks "
            "(our own Table 5, from the legible rows, is further down)",
        },
    ),
    "exponential-regions": Paper(
        "regions",
        "The smallest confidence region for the two-parameter exponential",
        "Journal of Statistical Sciences, Iran",
        headline="The areas of one kind of region are overstated, which reverses its comparison",
        claim="Choosing the constants of a joint region for the location and scale to minimise its "
        "area improves on the balanced region. In small samples the pivots (Q, W) give much "
        "smaller regions than (T1, T2).",
        finding="The choice of constants does help, but the order of the pivots is the reverse: "
        "(T1, T2) gives the smaller region at every n. A region that is not in the paper is 11% to "
        "27% smaller than its best.",
        why="Twelve are areas of the (T1, T2) regions, which exceed the integral over the region "
        "that the paper itself defines. One pair of constants does not give the shortest interval, "
        "and one constant is copied from another region. The Kolmogorov-Smirnov distance is "
        "matched by the gaps from i/n alone, and we cannot explain its p-value.",
        across=("method",),
        captions={
            "1": "Mean area of the 95% regions, by their pivots",
            "example": "The two examples: 95% regions, with their constants b, b1 and b2",
        },
    ),
    "weibull-umvue": Paper(
        "umvue",
        "The efficiency of estimators in the Weibull distribution",
        "S. Yaghoobzadeh Shahrastani (2015), Iranian Journal of Official Statistics Studies 26(1), "
        "89-106",
        headline="The MLE's printed errors are wrong, and it is about as good as the UMVUE",
        claim="With the shape known, the UMVUE of the density and of the distribution function is "
        "far more efficient than the MLE.",
        finding="The conclusion does not follow: the two are close, and the MLE is sometimes "
        "ahead.",
        why="The printed errors of the MLE do not fall with n, and are near the mean square of the "
        "curve itself (a tenth of it in one column). One column of the UMVUE fits a rate of 0.5, "
        "not the 2.5 that heads it. In the example the BIC counts two parameters where the AIC "
        "counts one, and Menon's shape is 0.05% from that of our copy of the data.",
        across=("shape", "rate", "method"),
        captions={
            "1": "Mean squared error of the estimated density",
            "2": "Mean squared error of the estimated distribution function",
            "3": "The fits to the glass fibres",
        },
    ),
    "inverse-weibull-power-series": Paper(
        "power_series",
        "The inverse Weibull power-series distributions",
        "M. Alimardani (2018), MSc thesis, Shahrood University of Technology",
        headline="Most of its fits hold, but one of them is to a likelihood with no maximum",
        claim="The maximum of a power-series number of inverse Weibull lifetimes is a flexible "
        "family, whose members compete with ten rivals on two data sets.",
        finding="Its geometric member has the least AIC for the guinea pigs. For the toy prices a "
        "rival, ENH, has the least, and the logarithmic member has no maximum of the likelihood.",
        why="W* and A* of IW and GIW are matched by putting the survival function for the "
        "distribution function. Two printed searches stopped short: ENH on a flat ridge, and EWP "
        "before its maximum on the boundary. One BIC is a misprint, and we cannot explain W* and "
        "A* of EEB for the guinea pigs.",
        across=("quantity",),
        captions={"3.1": "Maximum-likelihood fits to the two data sets"},
    ),
}
