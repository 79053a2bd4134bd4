"""Mixtures over a parameter that have a closed form (White, 2004)."""

import math
from typing import Any

import scipy

from dro.distributions import Distribution
from dro.distributions.scipy_forms import ScipyForm, scipy_form
from dro.errors import UnsupportedError
from dro.model_risk.mixing import split


def exact_mixture(family: Any, /, **parameters: Any) -> Any:
    """The mixture over one uncertain parameter, where it is a known family.

    ==========================  ===========================================  ================
    Family                      Uncertain parameter and its law              Mixture
    ==========================  ===========================================  ================
    poisson                     mu: gamma                                    nbinom
    expon                       scale: invgamma                              lomax
    gamma                       scale: invgamma                              betaprime
    weibull_min(c)              scale: invweibull(c)                         fisk
    weibull_min(c)              scale: gengamma(b, -c)                       burr12
    gengamma(a, c)              scale: invweibull(c)                         burr
    gengamma(a, c)              scale: gengamma(b, -c)                       transformed beta
    lognorm                     scale: lognorm                               lognorm
    lognorm                     s: gengamma(b, -2), so s^2 is inverse gamma  log-t
    ==========================  ===========================================  ================

    Parameters
    ----------
    family, **parameters
        As for `mixture`.

    Returns
    -------
    frozen scipy.stats distribution

    Examples
    --------
    >>> from scipy import stats
    >>> law = dro.parameters.exact_mixture(stats.expon, scale=stats.invgamma(2.25, scale=12_500))
    >>> law.dist.name, round(law.mean()), round(law.std())
    ('lomax', 10000, 30000)
    """
    form = scipy_form(family)
    known, laws = split(form, parameters)
    form.member(known | {name: law.ppf(0.5) for name, law in laws.items()})
    if len(laws) == 1:
        (name,) = laws
        if (found := _look_up(form, known, name, parameters[name])) is not None:
            return found
    given = ", ".join(f"{name} ~ {law!r}" for name, law in laws.items()) or "no uncertain parameter"
    raise UnsupportedError(
        f"No closed form is known for {form.name} with {given}. dro.parameters.mixture "
        "integrates any mixture numerically."
    )


def _look_up(form: ScipyForm, known: dict[str, float], name: str, law: Any) -> Any:
    from dro.distributions.actuarial import log_t

    if isinstance(law, Distribution) or not hasattr(law, "dist"):
        return None
    mixing = scipy_form(law.dist)
    prior, stats, loc = mixing.read(law), scipy.stats, known.get("loc", 0.0)
    if prior["loc"] != 0:
        return None
    b, power = _gamma_power(mixing.name, prior)
    if (form.name, name, power) == ("poisson", "mu", 1):
        return stats.nbinom(b, 1 / (1 + prior["scale"]), loc=loc)
    if (form.name, name, power) == ("lognorm", "s", -2):
        return log_t(2 * b, prior["scale"] / math.sqrt(b), loc=loc, scale=known["scale"])
    if (form.name, name, mixing.name) == ("lognorm", "scale", "lognorm"):
        return stats.lognorm(math.hypot(known["s"], prior["s"]), loc=loc, scale=prior["scale"])
    a, c = _gamma_power(form.name, known)
    if name == "scale" and c > 0 and math.isclose(power, -c, rel_tol=1e-12):
        return _beta_power(a, b, c, loc=loc, scale=prior["scale"])
    return None


def _gamma_power(family: str, values: dict[str, float]) -> tuple[float, float]:
    """The a and c for which (X / scale)^c is gamma with shape a; NaN if there are none."""
    a, c = values.get("a", 1.0), values.get("c", 1.0)
    if family in ("expon", "gamma", "erlang", "weibull_min", "gengamma"):
        return a, c
    return (a, -c) if family in ("invgamma", "invweibull") else (math.nan, math.nan)


def _beta_power(a: float, b: float, c: float, **place: float) -> Any:
    """A ratio of two gamma variables to the power 1 / c, under its most familiar name."""
    from dro.distributions.actuarial import transformed_beta

    stats = scipy.stats
    if c == 1:
        return stats.lomax(b, **place) if a == 1 else stats.betaprime(a, b, **place)
    if a == 1:
        return stats.fisk(c, **place) if b == 1 else stats.burr12(c, b, **place)
    return stats.burr(c, a, **place) if b == 1 else transformed_beta(a, b, c, **place)
