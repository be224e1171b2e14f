"""What the literature calls our methods, intervals and schemes, for when a name is unknown.

Each line has our name, then others that mean the very same, in lower case with no punctuation.
"""

import re
from collections.abc import Collection

_METHODS = """
mle ml mles maximumlikelihood maxlikelihood likelihood
em emalgorithm expectationmaximisation expectationmaximization
mps mpse mpses mpsm msp maximumproductofspacings maximumproductspacing productofspacings
mps maximumspacing maximumspacings spacings
ls ols lse olse lses lsm leastsquares ordinaryleastsquares
wls wlse wlses wlsm weightedleastsquares
cvm cvme crvm crvme cm cme cvmm cramervonmises
ad ade adm andersondarling
rad rade rtad rtade adr adre adrt righttailad righttailandersondarling
lad lade ltad ltade adl adle adlt lefttailad lefttailandersondarling
ad2l ad2le adlso adlsoe adltso adsoe adso
kolmogorov ke ks kse kolmogorovsmirnov
msad msade minimumspacingabsolutedistance
msald msalde minimumspacingabsolutelogdistance
percentile pce pc pe pces percentiles
moments mme mom mm mome me methodofmoments moment
lmoments lme lm lmom lmm lmoment
rrx mrr mrrx rronx rankregression rankregressiononx medianrankregression
rry mrry rrony rankregressionony
kaplan-meier km kme productlimit ple
nelson-aalen na nae flemingharrington
bayes bayesian mcmc mh metropolis metropolishastings
lindley lindleyapproximation
tierney-kadane tk
e-bayes ebayesian
empirical-bayes eb ebe
umvue mvue umvu
"""
_INTERVALS = """
wald aci asymptotic normal na normalapproximation delta deltamethod plain linear greenwood
log-wald lognormal logaci logtransformed nl log
log-log cloglog exponentialgreenwood
profile profilelikelihood lr likelihoodratio
bootstrap boot bootp bootstrapp bp pboot percentile percentilebootstrap bootstrappercentile
bootstrap-t boott bt tboot studentised studentized studentisedbootstrap studentizedbootstrap
bootstrap-bc bc bootbc biascorrected
bootstrap-bca bca bootbca
equal-tailed eti et central credible
hpd hdi hpdi highestposteriordensity
"""
_SCHEMES = """
none uncensored srs
type1 timecensoring timecensored
type2 failurecensoring failurecensored
double doubly doublycensored doublytype2
progressive progressivetype2 progressivetypeii ptiic
progressive_type1 progressivetypei
hybrid1 hybridtype1 hybridtypei type1hybrid typeihybrid
hybrid2 hybridtype2 hybridtypeii type2hybrid typeiihybrid
adaptive_progressive adaptive adaptivetype2 adaptivetypeii
first_failure progressivefirstfailure pffc
interval grouped progressiveinterval
records record recordvalues
ranked_set rss rankedsetsampling
"""
_LOSSES = """
squared se sel self squarederror
absolute ael aelf absoluteerror
linex(a) linex ll llf linearexponential
entropy(p) ge gel gelf generalentropy
precautionary plf
"""
_POSITIONS = """
median benard bernard medianrank medianranks
mean weibull meanrank meanranks herdjohnson
hazen midpoint
kaplan-meier km
"""
_TABLES = {
    "method": _METHODS,
    "interval": _INTERVALS,
    "scheme": _SCHEMES,
    "loss": _LOSSES,
    "positions": _POSITIONS,
    "kind": "lr lrt likelihoodratio",
    "criterion": "bic sic sbc schwarz\naic akaike",
    "prior": "inverse_gamma invgamma ig invertedgamma\nnormal gaussian",
    "bias correction": "cox-snell cs",
}


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def same_as(kind: str, name: str, choices: Collection[str]) -> str | None:
    """The choice that means what `name` does."""
    plain = _plain(name.partition("(")[0])
    for ours, *others in map(str.split, _TABLES.get(kind, "").strip().splitlines()):
        if ours in choices and plain in others:
            return ours
    alike = [choice for choice in choices if _plain(choice) == plain]
    return alike[0] if kind in _TABLES and len(alike) == 1 else None
