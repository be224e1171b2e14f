"""The thesis's chapter on the distributions: their shapes, information and divergence."""

from collections.abc import Iterator

import numpy as np

from mcstudy.api.distribution import distribution, kl_divergence
from mcstudy.families.catalogue import built_in
from mcstudy.likelihood.information import Expectations
from mcstudy.models.model import Model
from mcstudy.output.content import Name
from mcstudy.output.table import Table
from mcstudy.papers.reproduction import Reproduction, line
from mcstudy.realdata.fitting.distribution import Distribution
from mcstudy.sampling.schemes.progressive import Progressive

# The values of theta that are drawn, and the one of our simulation.
SERIES = {
    "iw_poisson": ((-5, 0, 2, 5), 2),
    "iw_geometric": ((0.1, 0.5, 0.8, 0.9), 0.5),
    "iw_logarithmic": ((0.1, 0.5, 0.9, 0.99), 0.5),
    "iw_binomial": ((0.1, 0.5, 1, 5), 1),
}
_BASELINE = {"alpha": 1, "beta": 2}
_FREE = ("alpha", "beta", "theta")
_LETTERS = {"alpha": "α", "beta": "β"}
_VARIED = {"alpha": (0.5, 1, 2, 4), "beta": (0.5, 1, 2, 4)}


def reproduce(found: Reproduction) -> None:
    _draw_baselines(found)
    _draw_shapes(found)
    _draw_two_modes(found)
    found.tables += [information_table(), divergence_table(found)]


def _values(family: str, theta: float) -> dict[str, float]:
    return {**_BASELINE, "theta": theta} | ({"m": 5} if family == "iw_binomial" else {})


def _own(found: Reproduction, family: str, values: dict[str, float]) -> Distribution:
    return distribution(family, values, define=found.path("families.toml"))


def information(family: str, theta: float) -> np.ndarray:
    """Of one uncensored lifetime, for alpha, beta and theta."""
    expectations = Expectations(Model.of(built_in(family)), Progressive(np.zeros(1)), _FREE)
    return expectations.information(_values(family, theta))[..., 0]


def information_table() -> Table:
    def rows() -> Iterator[list[str]]:
        for family, (_, theta) in SERIES.items():
            matrix = information(family, theta)
            errors = np.sqrt(np.diag(np.linalg.inv(100 * matrix)))
            for name, row, error in zip(_FREE, matrix, errors, strict=True):
                yield [family, str(theta), Name(name), *(f"{v:.6f}" for v in row), f"{error:.3f}"]

    return Table(
        ["series", Name("theta"), "parameter", *map(Name, _FREE), "standard error at n = 100"],
        list(rows()),
        3,
        "The expected information matrix of one uncensored lifetime",
        ["α = 1", "β = 2", "m = 5 for the binomial series"],
        [
            "By quadrature, at the values of our simulation. A complete sample of n has n times as "
            "much. The standard errors are asymptotic, from the inverse of the matrix."
        ],
    )


def divergence_table(found: Reproduction) -> Table:
    plain = _own(found, "IW", dict(_BASELINE))
    rows = []
    for family, (thetas, _) in SERIES.items():
        for theta in thetas:
            law = distribution(family, _values(family, theta))
            both = kl_divergence(law, plain), kl_divergence(plain, law)
            rows.append([family, str(theta), *(f"{value:.6f}" for value in both)])
    return Table(
        ["series", Name("theta"), "of the series from IW", "of IW from the series"],
        rows,
        2,
        "Kullback-Leibler divergence from the plain inverse Weibull (IW)",
        notes=[
            "In nats, with m = 5 for the binomial series. That of f from g is the integral of "
            "f log(f / g). Both laws have the same α and β, on which it then does not depend."
        ],
    )


def _draw_baselines(found: Reproduction) -> None:
    x = np.linspace(0.002, 4, 800)
    caption = (
        "Figures 2.1 to 2.4. Densities of the Weibull, F = 1 − exp(−α x^β), and of the inverse "
        "Weibull, F = exp(−α x^−β), as each parameter varies. The values are ours"
    )
    with found.drawing("baselines", caption, 2, 2, sharex=True) as grid:
        families = {"Weibull": "Weibull", "IW": "inverse Weibull"}
        for row, (family, words) in zip(grid, families.items(), strict=True):
            for axes, (name, values) in zip(row, _VARIED.items(), strict=True):
                for k, value in enumerate(values):
                    law = _own(found, family, _BASELINE | {name: value})
                    axes.plot(x, law.pdf(x), label=f"{_LETTERS[name]} = {value}", **line(k))
                (held,) = (f"{_LETTERS[n]} = {v}" for n, v in _BASELINE.items() if n != name)
                axes.set(title=f"{words}, {held}", ylabel="density", ylim=(0, 2))
                axes.legend()
        for axes in grid[1]:
            axes.set_xlabel("x")


def _draw_shapes(found: Reproduction) -> None:
    x = np.linspace(0.02, 6, 400)
    caption = "Densities and hazards at α = 1, β = 2 (and m = 5 for the binomial series)"
    with found.drawing("shapes", caption, 2, 4, sharex=True) as grid:
        for (top, bottom), (family, (thetas, _)) in zip(grid.T, SERIES.items(), strict=True):
            for k, theta in enumerate(thetas):
                law = distribution(family, _values(family, theta))
                top.plot(x, law.pdf(x), label=f"θ = {theta}", **line(k))
                bottom.plot(x, law.hazard(x), **line(k))
            top.set_title(family)
            top.legend()
            bottom.set_xlabel("x")
        grid[0, 0].set_ylabel("density")
        grid[1, 0].set_ylabel("hazard")


def _draw_two_modes(found: Reproduction) -> None:
    x = np.geomspace(0.002, 10, 800)  # the peak for beta = 0.5 is narrow, and near 0.1
    caption = "The series C(θ) = θ + θ²⁰ at α = θ = 1: the density has two modes for β = 2 and 3"
    with found.drawing("two-modes", caption, 1, 2) as ((left, right),):
        for k, beta in enumerate((0.5, 1, 2, 3)):
            law = _own(found, "two_modes", {"alpha": 1, "beta": beta, "theta": 1})
            left.plot(x, law.pdf(x), label=f"β = {beta}", **line(k))
            right.plot(x, law.hazard(x), **line(k))
        left.set(xlabel="x", ylabel="density")
        right.set(xlabel="x", ylabel="hazard")
