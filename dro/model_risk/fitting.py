"""Maximum likelihood for scipy.stats families."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.distributions import Discrete
from dro.distributions.scipy_forms import ScipyForm, scipy_form
from dro.distributions.spliced import Spliced
from dro.errors import InputError, SolverError
from dro.model_risk.fitted import Fit
from dro.model_risk.likelihood import Observations, Surface
from dro.sets.chart import Chart
from dro.sets.family import Family
from dro.solvers.search import cloud


def fit(family: Any, data: Any, /, **fixed: float | None) -> Fit:
    """Fit a family by maximum likelihood, with the covariance from the observed information.

    Parameters
    ----------
    family : scipy.stats family
    data : array_like or scipy.stats.CensoredData
    **fixed : float or None
        Parameters to hold at a value. The defaults are those of `Family`, so `loc` is zero for
        a family such as gamma unless `loc=None` frees it.

    Raises
    ------
    SolverError
        If the likelihood has no smooth peak, as when a parameter sets the end of the support.

    Examples
    --------
    >>> from scipy import stats
    >>> dro.parameters.fit(stats.genpareto, dro.datasets.danish_fire(), loc=1)
    Fit(genpareto, c=0.611326 +/- 0.0333, scale=0.931945 +/- 0.0349, n=2,167)
    """
    form = scipy_form(family)
    for name, value in fixed.items():
        if value is not None:
            checks.number(name, value)
    whole, observed = Family(form, **fixed), Observations.of(data)
    if not whole.free:
        raise InputError(f"{whole!r} has no free parameter to fit.")
    if form.lattice and "loc" in whole.free:
        raise InputError(f"loc of {form.name} is a whole number: give it one value.")
    surface = Surface(form, observed, _start(form, whole, observed), whole.free)
    surface.climb()
    return _fitted(surface)


def fit_tail(data: Any, threshold: float) -> Fit:
    """Fit a generalised Pareto law to the losses above a threshold.

    The fit's distribution, family and mixture describe the whole loss: the observations
    themselves up to the threshold, and the fitted law, with their observed share, beyond it.

    Examples
    --------
    >>> tail = dro.parameters.fit_tail(dro.datasets.danish_fire(), threshold=10)
    >>> tail
    Fit(genpareto tail, c=0.496986 +/- 0.136, scale=6.97547 +/- 1.11, n=109)
    >>> round(dro.VaR(0.995).evaluate(tail.distribution), 1)
    40.2
    """
    losses, threshold = checks.finite_array("data", data), checks.number("threshold", threshold)
    if losses.ndim != 1:
        raise InputError(f"data must have shape (n,), not {losses.shape}.")
    above = losses > threshold
    if above.sum() < 3:
        raise InputError(f"threshold {threshold:g} leaves {above.sum()} losses above it: too few.")
    found = fit(scipy.stats.genpareto, losses[above], loc=threshold)
    if above.all():
        return found
    body, share = Discrete(losses[~above]), float(above.mean())
    return replace(found, _complete=lambda tail: Spliced(body, tail, share))


def expected_fit(family: Any, /, n: int, **parameters: float) -> Fit:
    """What a fit to n observations of a known law would show, by the expected information.

    The parameters that are given count as estimated, and the others keep scipy's defaults.

    Examples
    --------
    >>> from scipy import stats
    >>> dro.parameters.expected_fit(stats.lomax, n=1000, c=1.4057, scale=10_000)
    Fit(lomax, c=1.4057 +/- 0.107, scale=10000 +/- 1.18e+03, n=1,000)
    """
    form = scipy_form(family)
    form.known(parameters)
    absent = [name for name in form.shapes if name not in parameters]
    if absent or not parameters:
        raise InputError(f"{form.name} needs a value for {', '.join(absent) or 'scale'}.")
    given = {"loc": 0.0, "scale": 1.0} | parameters
    values = {name: checks.number(name, given[name]) for name in form.domains}
    law = form.member(values)
    nodes, log_weights = law.rule(law.edges)  # an ideal sample, with no noise
    kept = log_weights > -45
    ideal = Observations(nodes[kept], checks.count("n", n) * np.exp(log_weights[kept]))
    free = [name for name in form.domains if name in parameters and name not in form.whole]
    surface = Surface(form, ideal, values, free)
    surface.climb(search_first=False)
    return replace(_fitted(surface), _estimates={k: values[k] for k in free})


@dataclass(frozen=True)
class LikelihoodRatioTest:
    """Twice the gain in log-likelihood, and its chance under the simpler family."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


def likelihood_ratio_test(simpler: Fit, richer: Fit) -> LikelihoodRatioTest:
    """Whether a richer family's extra parameters earn their place, by Wilks' chi-square law.

    The p-value is too large where the simpler family lies on the edge of the richer one, as the
    exponential does for the Lomax.

    Examples
    --------
    >>> from scipy import stats
    >>> data = np.random.default_rng(1).gamma(1.3, size=200)
    >>> fits = [dro.parameters.fit(family, data) for family in (stats.expon, stats.gamma)]
    >>> dro.parameters.likelihood_ratio_test(*fits).p_value < 0.05
    True
    """
    for name, given in (("simpler", simpler), ("richer", richer)):
        if not isinstance(given, Fit):
            raise InputError(f"{name} must be the result of a fit, not {checks.brief(given)}.")
    small, large = simpler._surface, richer._surface
    if not all(map(np.array_equal, small.data, large.data)):
        raise InputError("simpler and richer must be fitted to the same data.")
    freedom = len(richer.estimates) - len(simpler.estimates)
    law = small.form.member({**small.start, **simpler.estimates})
    family = Family(large.form, **dict.fromkeys(large.free), **richer._fixed)
    if freedom <= 0 or not family.contains(law, 1e-4):
        raise InputError(
            f"simpler, {law!r}, must be a special case of richer, {family!r}, with fewer free "
            "parameters. Compare other fits by their aic."
        )
    statistic = 2 * (richer.log_likelihood - simpler.log_likelihood)
    if statistic < -1e-6:
        raise SolverError("The richer family fits worse than its special case: its peak is local.")
    statistic = max(statistic, 0.0)
    return LikelihoodRatioTest(statistic, freedom, float(scipy.stats.chi2.sf(statistic, freedom)))


def _fitted(surface: Surface) -> Fit:
    values = surface.parameters(surface.peak)
    return Fit(
        {name: float(values[name]) for name in surface.free},
        checks.read_only(surface.covariance()),
        float(surface(surface.peak)[0]),
        surface.data.size,
        surface,
    )


def _start(form: ScipyForm, family: Family, data: Observations) -> dict[str, float]:
    """The likeliest of scipy's own fit and a coarse sample of the family."""
    marks = np.concatenate(
        [np.repeat(data.values, data.counts.astype(int)), data.lower, data.upper]
    )
    first, median, last = np.quantile(marks[np.isfinite(marks)], [0.1, 0.5, 0.9])
    unit = float(last - first or abs(median)) or 1.0
    chart = Chart(form, family.ranges, near=(median, unit))
    candidates, _ = chart.place(cloud(len(chart.axes), 64), summarise=False)
    if not form.lattice:
        own = _scipy_fit(form, family, data, median, unit)
        candidates = {name: np.append(own[name], column) for name, column in candidates.items()}
    heights = data.log_likelihood(form, candidates)
    if not np.isfinite(heights).any():
        raise InputError(
            f"No member of {family!r} gives data from {marks.min():g} to {marks.max():g} a finite "
            "likelihood. Check the data against the family's support, or set loc."
        )
    best = np.where(np.isfinite(heights), heights, -np.inf).argmax()
    return {name: float(candidates[name][best]) for name in form.domains}


def _scipy_fit(
    form: ScipyForm, family: Family, data: Observations, centre: float, unit: float
) -> Mapping[str, float]:
    """On standardised data, since scipy's starting values and tolerances assume units near one."""
    fixed = {name: low for name, (low, high) in family.ranges.items() if low == high}
    origin = fixed.get("loc", centre)
    held = {f"f{k}": v / unit if k == "scale" else v * (k != "loc") for k, v in fixed.items()}
    sample = (np.repeat(data.values, data.counts.astype(int)) - origin) / unit
    if len(data.lower):
        ends = (np.column_stack([data.lower, data.upper]) - origin) / unit
        sample = scipy.stats.CensoredData(sample, interval=ends)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its answer is only a start, and is judged as one
        try:
            found = dict(zip(form.domains, form.source.fit(sample, **held), strict=True))
        except (ValueError, RuntimeError, ArithmeticError):
            return dict.fromkeys(form.domains, math.nan)
    return found | {"loc": origin + unit * found["loc"], "scale": unit * found["scale"]} | fixed
