"""Confidence regions for the two-parameter exponential: table 1, and two examples."""

import numpy as np

from mcstudy.api.fitting import fit
from mcstudy.api.results import Results
from mcstudy.methods.exponential.region_shapes import Box, Wedge, shape_of
from mcstudy.methods.exponential.regions import KINDS
from mcstudy.output import style
from mcstudy.output.plots.canvas import log_scale
from mcstudy.output.table import Table
from mcstudy.papers.examples import LEVEL, all_times, ks_p_value, side_by_side
from mcstudy.papers.reproduction import Reproduction, line
from mcstudy.realdata.fitting.region import Region
from mcstudy.realdata.reading.lifetimes import read_lifetimes

_CASES = {"temperatures": "°C", "insulation": "time"}
_POINT = (17.3, 1.0)  # the paper's hypothesis for the temperatures
_FUNCTIONS = ("location", "scale", "mean", "median")
_BANDS = ("qw-optimal", "t-optimal", "minimum-area")


def reproduce(found: Reproduction) -> None:
    _areas(found, found.simulate("study.toml"))
    times = {case: all_times(read_lifetimes(found.path(f"{case}.csv"))) for case in _CASES}
    regions: dict[str, dict[str, Region]] = {}
    values: dict[tuple[str, str], dict[str, float]] = {}
    for case, x in times.items():
        fits = {kind: fit(x, "exponential2", "region", kind=kind)[0] for kind in KINDS}
        regions[case] = {kind: one.region for kind, one in fits.items() if one.region}
        own = {(case, kind): _figures(region, len(x)) for kind, region in regions[case].items()}
        mle = fits[KINDS[0]]
        ks = {"ks": mle.ks, "ks_p": ks_p_value(mle.ks, len(x))}
        values |= own | {(case, "mle"): mle.estimates | ks}
        notes = [
            "b, b1 and b2 are the constants that define the regions.",
            "The MLE has location {location:g} and scale {scale:.4f}, with Kolmogorov-Smirnov "
            "distance {ks:.4f} (p = {ks_p:.4f}).".format(**values[case, "mle"]),
        ]
        found.tables.append(side_by_side(own, f"The regions for the {case} data", notes))
    found.check_examples(values)
    found.tables.append(_applications(regions))
    _draw_examples(found, regions, times, values)


def _figures(region: Region, n: int) -> dict[str, float]:
    location, scale = region.outline()
    values = {
        "area": region.area,
        "location_lower": location.min(),
        "scale_lower": scale.min(),
        "scale_upper": scale.max(),
    }
    shape = shape_of(region.kind, n, LEVEL)
    if isinstance(shape, Box):
        values["b"] = shape.reach / n
    if isinstance(shape, Wedge):
        values |= {"b1": 2 * shape.low, "b2": 2 * shape.high}
    return values


def _applications(regions: dict[str, dict[str, Region]]) -> Table:
    rows = []
    for case, own in regions.items():
        for kind, region in own.items():
            intervals = ["{:.2f} to {:.2f}".format(*region.interval(f)) for f in _FUNCTIONS]
            test = "not rejected" if region.contains(*_POINT) else "rejected"
            rows.append([case, kind, *intervals, test if case == "temperatures" else "-"])
    return Table(
        ["data", "region", *_FUNCTIONS, "test of ({:g}, {:g})".format(*_POINT)],
        rows,
        2,
        "Applications: simultaneous 95% intervals, and the test of a point",
    )


def _areas(found: Reproduction, results: Results) -> None:
    exact = results.summary("area").pivot(index="n", columns="method", values="exact")
    caption = "Exact mean area of each region, divided by that of the minimum-area region"
    with found.drawing("areas", caption) as ((axes,),):
        for k, kind in enumerate(KINDS):
            axes.plot(exact[kind] / exact["minimum-area"], label=kind, **style.line_style(k))
        log_scale(axes, "x", exact.index.min(), exact.index.max())
        axes.set_xticks(exact.index)
        axes.set(xlabel="n", ylabel="mean area / smallest mean area")


def _draw_examples(
    found: Reproduction,
    regions: dict[str, dict[str, Region]],
    times: dict[str, np.ndarray],
    values: dict[tuple[str, str], dict[str, float]],
) -> None:
    caption = "The 95% regions for the two examples"
    with found.drawing("regions", caption, 2, 2, sharex="row", sharey="row") as grid:
        for row, (case, own) in zip(grid, regions.items(), strict=True):
            mle = values[case, "mle"]
            for axes, (prefix, pivots) in zip(row, (("qw", "Q, W"), ("t-", "T1, T2")), strict=True):
                for k, kind in enumerate(kind for kind in KINDS if kind.startswith(prefix)):
                    axes.plot(*own[kind].outline(), label=kind.split("-")[1], **line(k))
                axes.fill(*own["minimum-area"].outline(), color="#D9D9D9", label="minimum-area")
                axes.plot(mle["location"], mle["scale"], "ko", label="MLE")
                if case == "temperatures":
                    axes.plot(*_POINT, "k+", markersize=8, label="the point tested")
                axes.set(title=f"{case}, pivots ({pivots})", xlabel="location", ylabel="scale")
    caption = "Simultaneous 95% bands for the distribution function"
    with found.drawing("bands", caption, 1, 2) as grid:
        for axes, (case, own) in zip(grid.flat, regions.items(), strict=True):
            x = times[case]
            at = np.linspace(x[0] - 0.2 * np.ptp(x), x[-1] + 0.2 * np.ptp(x), 300)
            axes.ecdf(x, color="black", label="data")
            for k, kind in enumerate(_BANDS):
                lower, upper = own[kind].band(at)
                axes.plot(at, lower, label=kind, **line(k))
                axes.plot(at, upper, **line(k))
            axes.set(title=case, xlabel=_CASES[case], ylabel="distribution function")
