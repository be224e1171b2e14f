"""Families by a pdf, a hazard, a quantile, a generator, a mixture or a cure; and misprints."""

import numpy as np
import pytest
from families.references import positive
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mcstudy
from mcstudy.errors import InputError
from mcstudy.families.catalogue import BUILT_IN, Catalogue
from mcstudy.families.structure import confounded, hazard_power, location_parameters
from mcstudy.families.validity import check_distribution
from mcstudy.symbolic.calculus import jet
from mcstudy.symbolic.expr import nodes


def own(names="a", **table):
    parameters = {"parameters": positive(*names)} if names else {}
    return Catalogue({"mine": parameters | table}).find("mine")


def is_closed(family):
    return all(node.op != "call" for node in nodes(family.law.log_sf))


@pytest.mark.parametrize(
    ("text", "hazard", "closed"),
    [
        ("a + b*x + x^2", lambda x, a, b: a + b * x + x * x, True),
        (
            "a*b*(x/3)^(b - 1) + exp(-a*x)",
            lambda x, a, b: a * b * (x / 3) ** (b - 1) + np.exp(-a * x),
            True,
        ),
        ("a/(1 + b*x) + (a + x)^b", lambda x, a, b: a / (1 + b * x) + (a + x) ** b, True),
        ("a*(1 + x)*x^b", lambda x, a, b: a * (1 + x) * x**b, True),
        (
            "piecewise(x < 1, a, x < 2, b*x, 1)",
            lambda x, a, b: a if x < 1 else b * x if x < 2 else 1,
            True,
        ),
        (
            "a + (1 < x <= 2)*(x - 1)^b",
            lambda x, a, b: a + ((x - 1) ** b if 1 < x <= 2 else 0),
            True,
        ),
        ("a + max(x - b, 0)", lambda x, a, b: a + max(x - b, 0), True),
        ("if(x < b, a, log(2 + x))", lambda x, a, b: a if x < b else np.log(2 + x), False),
        ("a*(1 + x)^-b", lambda x, a, b: a * (1 + x) ** -b, False),
        ("a*x*exp(b*x)", lambda x, a, b: a * x * np.exp(b * x), False),
    ],
)
def test_a_hazard_is_integrated_with_its_derivatives(text, hazard, closed):
    family, point, x = own("ab", hazard=text), np.array([0.4, 1.7]), np.array([1e-7, 0.6, 1.5, 3])
    assert is_closed(family) == closed

    def exact(a, b):
        def to(end):
            cuts = [cut for cut in (1, b, 2) if cut < end] or None
            return integrate.quad(hazard, 0, end, (a, b), points=cuts, epsabs=0, epsrel=1e-12)[0]

        return np.array([to(end) for end in x])

    program = family.program(*jet(-family.law.log_sf, list(family.symbols.values())))
    found, h = program(point[None], x[None, None])[:, 0], 1e-4
    assert_allclose(found[0], exact(*point), rtol=1e-10)
    for j, step in enumerate(h * np.eye(2)):
        up, down = exact(*point + step), exact(*point - step)
        assert_allclose(found[1 + j], (up - down) / (2 * h), rtol=1e-6, atol=1e-9)
        assert_allclose(found[3 + 2 * j], (up - 2 * found[0] + down) / h**2, rtol=1e-4, atol=1e-3)


def test_a_density_is_integrated_in_any_unit_and_of_any_width():
    family = own("ks", pdf="x^(k - 1) * exp(-x/s)", normalise=True)
    random = np.random.default_rng(1)
    shape, scale = 10 ** random.uniform([-1.3, -9], [4.5, 9], (200, 2)).T[:, :, None]
    law, tails = stats.gamma(shape, 0, scale), 10 ** -random.uniform(0.3, 12, (200, 1))
    x = np.hstack([law.ppf(tails), law.isf(tails**8)])
    found = np.exp(family.curves(np.hstack([shape, scale]), x))
    assert_allclose(found[:2], [law.cdf(x), law.sf(x)], rtol=1e-9)


def test_a_narrow_second_peak_is_not_missed():
    text = "(normal_pdf(log(x)/a) + 3*normal_pdf((log(x) - 9.3)/a))/x"
    family = own(pdf=text, normalise=True)
    assert_allclose(np.exp(family.curves(np.array([[0.003]]), np.array([[50.0]]))[0]), 0.25)


def test_a_density_that_is_infinite_at_ends_that_move():
    table = {"pdf": "(x - a)^-0.8 * (1 - x/(a + b))^-0.9", "support": ["a", "a + b"]}
    family, x = own("ab", normalise=True, **table), np.array([[2.001, 3, 4.999]])
    found = np.exp(family.curves(np.array([[2.0, 3]]), x)[0])
    assert_allclose(found, stats.beta(0.2, 0.1, 2, 3).cdf(x), rtol=1e-9)


@pytest.mark.parametrize("shape", [-0.3, 0, 1e-9, 0.4])
def test_an_end_that_exists_for_some_parameters_only(shape):
    parameters, law = {"xi": "real", "sigma": "positive"}, stats.genpareto(shape, 0, 2)
    tables = [
        {"sf": "(1 + xi*x/sigma)^(-1/xi)", "support": [0, "-sigma/xi"]},
        {"quantile": "sigma*((1 - p)^-xi - 1)/xi"},
        {"hazard": "1/(sigma + xi*x)", "support": [0, "if(xi < 0, -sigma/xi, inf)"]},
    ]
    for table in tables:
        define = {"mine": table | {"parameters": parameters}}
        found = mcstudy.distribution("mine", xi=shape, sigma=2, define=define)
        assert_allclose(found.support(), law.support())
        assert_allclose(found.sf([1, 6, 50]), law.sf([1, 6, 50]), rtol=1e-9)
        assert_allclose(found.ppf([0.01, 0.99]), law.ppf([0.01, 0.99]), rtol=1e-9)


@pytest.mark.parametrize("change", [1e-4, 20, 3e6])
def test_each_piece_counts_however_unlikely_it_is(change):
    family = own("ab", cumulative_hazard=f"a*min(x, {change}) + b*max(x - {change}, 0)")
    assert confounded(family, ("a", "b")) == ()
    assert location_parameters(family, ("a", "b")) == ()
    assert not hazard_power(family, "a")
    assert not hazard_power(family, "b")
    twice = own("abc", hazard=f"if(x < {change}, a, b*c)")
    assert confounded(twice, ("a", "b", "c")) == ("b", "c")


@pytest.mark.parametrize(
    ("table", "law"),
    [
        ({"cdf": "1/2 + atan((x - 3)/a)/pi", "support": ["-inf", "inf"]}, stats.cauchy(3, 2)),
        (
            {"sf": "Phi(sqrt(1e3*a/x)*(1 - x)) - exp(2e3*a)*Phi(-sqrt(1e3*a/x)*(1 + x))"},
            stats.invgauss(5e-4, 0, 2e3),
        ),
        ({"quantile": "exp(a*sqrt(2)*erfinv(2*p - 1))"}, stats.lognorm(2)),
        ({"quantile": "gammaincinv(a, p)"}, stats.gamma(2)),
    ],
)
def test_other_ways_of_writing_a_law(table, law):
    family, params = own(**table), np.array([[2.0]])
    check_distribution(family, {"a": 2})
    x = np.r_[law.ppf([1e-12, 0.5]), law.isf([1e-12])][None]
    assert_allclose(
        np.exp(family.curves(params, x)), [law.cdf(x), law.sf(x), law.pdf(x)], rtol=1e-9
    )
    assert_allclose(family.support(params)[:, 0], law.support())


def test_negative_values_are_fitted_only_on_the_whole_line():
    x = np.array([-3, -1.5, 0, 2, 0.5, -0.2, 4])
    found = mcstudy.fit(x, "normal")[0].estimates
    assert_allclose([found["mu"], found["sigma"]], [x.mean(), x.std()], rtol=1e-7)
    with pytest.raises(InputError, match="is negative"):
        mcstudy.fit(x, ["normal", "weibull"])


def test_the_textbook_inverse_gaussian_has_its_closed_form_estimates():
    text = BUILT_IN["inverse_gaussian"]["cdf"]
    define = {"wald": {"parameters": positive("mu", "lambda"), "cdf": text}}
    x = stats.invgauss(1 / 5000, 0, 5000).rvs(30, random_state=1)
    found = mcstudy.fit(x, "wald", define=define)[0].estimates
    assert_allclose(
        [found["mu"], found["lambda"]], [x.mean(), 1 / np.mean(1 / x - 1 / x.mean())], rtol=1e-6
    )


@pytest.mark.parametrize("baseline", ["weibull", "gamma"])
def test_a_cure_fraction(baseline):
    define = {"mine": {"baseline": baseline, "cure": True}}
    found = mcstudy.distribution("mine", shape=2, scale=3, cured=0.3, define=define)
    rest, x = mcstudy.distribution(baseline, shape=2, scale=3), np.array([1e-9, 2, 500, np.inf])
    assert_allclose(found.sf(x), 0.3 + 0.7 * rest.sf(x), rtol=1e-12)
    assert_allclose(found.cdf(x), 0.7 * rest.cdf(x), rtol=1e-12)
    assert_allclose(found.pdf(x[:2]), 0.7 * rest.pdf(x[:2]), rtol=1e-12)
    assert_allclose(found.ppf([0.35, 0.71, 1]), [rest.median(), np.inf, np.inf], rtol=1e-12)


def test_like_components_are_put_in_the_order_of_their_medians():
    family = own("", mixture=dict.fromkeys("abc", "exponential"))
    assert list(family.parameters) == ["a_weight", "a_scale", "b_weight", "b_scale", "c_scale"]
    program = family.program(*family.relabelled(family.symbols).values())
    found = program(np.array([[0.2, 9, 0.3, 4, 1]]), np.ones((1, 1, 1)))
    assert_allclose(found.ravel(), [0.5, 1, 0.3, 4, 9])
    with pytest.raises(InputError, match=r"ascending order .* write a_weight = 0\.5, a_scale = 1"):
        check_distribution(family, dict(zip(family.parameters, [0.2, 9, 0.3, 4, 1], strict=True)))
    with pytest.raises(InputError, match="a_weight and b_weight must add up to less than 1"):
        check_distribution(family, dict(zip(family.parameters, [0.6, 1, 0.5, 4, 9], strict=True)))


def test_components_with_different_supports():
    define = {"mine": {"mixture": {"a": "kumaraswamy", "b": "normal"}}}
    values = {"a_weight": 0.3, "a_a": 2, "a_b": 1, "b_mu": 1, "b_sigma": 2}
    found, x = mcstudy.distribution("mine", values, define=define), np.array([-3, 0.5, 4])
    first, second = stats.beta(2, 1), stats.norm(1, 2)
    assert_allclose(found.cdf(x), 0.3 * first.cdf(x) + 0.7 * second.cdf(x), rtol=1e-12)
    assert_allclose(found.pdf(x), 0.3 * first.pdf(x) + 0.7 * second.pdf(x), rtol=1e-12)
    assert_allclose(found.ppf(found.cdf(x)), x, rtol=1e-9)


def test_a_generator_keeps_a_tail_in_which_its_baseline_underflows():
    found = mcstudy.distribution("kumaraswamy_exponential", scale=1, a=2, b=0.001)
    assert_allclose(found.logsf(5000), 0.001 * (np.log(2) - 5000), rtol=1e-12)
    assert_allclose(found.logpdf(5000), found.logsf(5000) + np.log(0.001), rtol=1e-12)
    assert_allclose(found.isf(found.sf(5000)), 5000, rtol=1e-12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"pdf": "exp(-a*x)"}, r"at a = 1\.473: its pdf integrates to 0\.6788"),  # 1 at a = 1
        ({"pdf": "a*exp(-a*x)", "support": [0, 2]}, r"integrates to 0\.947"),
        ({"pdf": "a/(1 + a*x)", "normalise": True}, "no finite integral"),
        (  # up to 2/(3a), at whichever a it is first noticed
            {"pdf": "a*(3*a*x - 2)*exp(-a*x)"},
            r"a = 1\.473: its pdf is negative .* x = 0 to 0\.4[45]|a = 1: .* x = 0 to 0\.6[56]",
        ),
        ({"hazard": "a*(x - 1)*(x - 2)"}, r"hazard is negative .* from x = 1\.0. to 1\.9"),
        ({"hazard": "a*exp(-x)"}, r"goes from .* to 0\.632"),
        (
            {"cdf": "1 - exp(-a*x)", "pdf": "a^2*x*exp(-a*x)"},
            r"pdf and its cdf disagree: at x = 0\.\d+ the",
        ),
        ({"pdf": "a*exp(-a*x)", "quantile": "-a*log(1 - p)"}, r"1\.473: its quantile at p = "),
        ({"sf": "exp(-a*x^2)", "hazard": "a*x"}, "hazard and its sf disagree"),
        ({"cdf": "1 - (1 + 3*a*x)*exp(-a*x)"}, r"x = "),
        (
            {"cumulative_hazard": "if(x < 2, a*x, 2*a*x)"},
            r"jumps from 0\.8646.* to 0\.9816.* at x = 2",
        ),
        ({"quantile": "a*(p + sin(9*p)/4)"}, r"quantile falls near p = 0\.[23]"),
        ({"baseline": "exponential", "cdf": "a*G/2"}, r"goes from .* to 0\.5 "),
    ],
)
def test_a_misprint_is_found_and_placed(table, message):
    with pytest.raises(InputError, match=message):
        family = own(**table)
        check_distribution(family, dict.fromkeys(family.parameters, 1.0))


def test_formulas_that_agree_are_accepted_and_leave_the_key_alone():
    family = own(cdf="1 - exp(-a*x^2)", pdf="2*a*x*exp(-a*x^2)", hazard="2*a*x")
    check_distribution(family, {"a": 3})
    assert family.identity == own(cdf="1 - exp(-a*x^2)").identity


def test_every_formula_and_option_enters_the_key():
    tables = [
        {"pdf": "a*exp(-a*x)"},
        {"pdf": "a*exp(-a*x)", "normalise": True},
        {"pdf": "exp(-x/a)/a"},
        {"hazard": "a"},
        {"hazard": "a", "cure": True},
        {"quantile": "a*p"},
        *({"baseline": name, "cdf": "G^a"} for name in ("weibull", "lomax")),
        *({"baseline": "weibull", "generator": name} for name in ("exponentiated", "topp_leone")),
    ]
    assert len({repr(own(**table).identity) for table in tables}) == len(tables)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"names": "", "baseline": "weibull"}, "say what to do with the baseline"),
        ({"baseline": "weibull", "cdf": "1 - exp(-a*x)"}, "does not use the baseline"),
        ({"baseline": "beta", "cdf": "G^a"}, "has a parameter 'a' too"),
        (
            {"baseline": "weibull", "generator": "beta"},
            "renames the generator's own, in order: a and b",
        ),
        ({"baseline": "weibull", "generator": "Kumaraswamy-G"}, "did you mean 'kumaraswamy'"),
        ({"baseline": "weibull", "generator": "transmuted"}, "a must be between -1 and 1"),
        ({"names": "", "baseline": "normal", "generator": "inverse"}, "times are positive"),
        ({"names": "", "mixture": ["weibull", "gamma"]}, "two or more components"),
        ({"names": "", "mixture": {"a": "weibull", "b": 3}}, r"mixture\.b must be given as text"),
        ({"mixture": {"a": "weibull", "b": "gamma"}}, "parameters does not go with mixture"),
        ({"hazard": "a", "normalise": True}, "normalise goes only with"),
        ({"hazard": "a", "cure": 0.3}, "cure must be true or false"),
        ({"hazard": "if(x, a, 1)"}, "a condition must be a comparison"),
        ({"hazard": "if(x + exp(x) < a, 1, 2)"}, "a change point must be clear"),
        ({"quantile": "a*x"}, "unknown name 'x'"),
        ({"cdf": "pgamma(x, a)"}, r"write gammainc\(a, x\)"),
        ({"cdf": "erfi(a*x)"}, "unknown function 'erfi': choose from"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(table, message):
    with pytest.raises(InputError, match=f"^family.mine.*{message}"):
        own(**table)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("Wald", "inverse_gaussian"),
        ("inverse normal", "inverse_gaussian"),
        ("Fréchet", "inverse_weibull"),
        ("Burr XII", "burr12"),
        ("Burr X", "exponentiated_rayleigh"),
        ("GPD", "generalised_pareto"),
        ("log-normal", "lognormal"),
        ("MO-Weibull", "marshall_olkin_weibull"),
        ("wiebull", "weibull"),
        ("lognormall", "lognormal"),
        *((name, None) for name in ("xgamma", "xlindley", "burr2", "zeta", "loggamma", "chi")),
        *((name, None) for name in ("beta_prime", "half_normal", "pareto", "lognormal3", "gev")),
    ],
)
def test_advice_on_a_name_means_the_same_family(name, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}'" if meant else "choose from"):
        Catalogue().find(name)
    assert not meant or Catalogue().find(meant).name == meant
