"""Problems with no list of scenarios."""

import bisect
import math

import numpy as np
from scipy import optimize, stats

import dro
from tests.hunt import cases
from tests.hunt.cases import SIGNS, Case, Undecided, linear_program, pick
from tests.oracles import BALLS, largest_mean


def gamma_in_kl(rng):
    """A tilted gamma law is gamma, with its scale times m and a divergence of a (m - 1 - log m)."""
    (scale, shift), shape = cases.units(rng), 10 ** rng.uniform(-1, 2)
    radius, sense = 10 ** rng.uniform(-9, 0.5), pick(rng, SIGNS)
    log_m = optimize.brentq(
        lambda u: shape * (math.expm1(u) - u) - radius, 0, SIGNS[sense] * 60, xtol=1e-15
    )
    truth = shift + scale * shape * math.exp(log_m)
    ball = dro.KLBall(stats.gamma(shape, shift, scale), radius)
    return Case(
        dro.Mean(),
        ball,
        sense,
        (truth, truth),
        1e-8 * scale * (shape + 1) * math.exp(log_m) + 1e-12 * abs(shift),
    )


def scipy_tail(rng):
    """A tail probability, against two points at 60 digits."""
    scale, shift = cases.units(rng)
    family, shapes = pick(
        rng,
        [
            (stats.norm, ()),
            (stats.lomax, (1.5,)),
            (stats.lognorm, (2,)),
            (stats.t, (2,)),
            (stats.beta, (2, 5)),
            (stats.weibull_min, (0.5,)),
        ],
    )
    law = family(*shapes, loc=shift, scale=scale)
    threshold = float(law.isf(10 ** rng.uniform(-12, -0.01)))
    name, radius, sense = pick(rng, BALLS), 10 ** rng.uniform(-6, 0), pick(rng, SIGNS)
    shares = [law.cdf(threshold), law.sf(threshold)]
    truth = SIGNS[sense] * largest_mean(name, [0, SIGNS[sense]], shares, radius)
    return Case(dro.Exceedance(threshold), BALLS[name](law, radius), sense, (truth, truth), 1e-9)


def _payoff(rng, scale, shift):
    """An objective in the user's units, its knot and shape on [0, 1], and its unit."""
    knot = round(rng.uniform(0.05, 0.95), 3)
    at = shift + scale * knot
    if rng.random() < 0.5:
        return dro.Exceedance(at), knot, lambda x: 1.0 * (x > knot), 1.0
    loss = pick(rng, [dro.stop_loss(at), lambda x: np.maximum(x - at, 0)])
    return dro.Mean(loss), knot, lambda x: np.maximum(x - knot, 0), scale


def moments(rng):
    """A mean, a variance and perhaps a mode on a range, against a fine grid's linear program."""
    scale, shift = cases.units(rng)
    objective, knot, payoff, unit = _payoff(rng, scale, shift)
    mean, mode = rng.uniform(0.1, 0.9), pick(rng, [None, round(rng.uniform(0, 1), 3)])
    std = math.sqrt(mean * (1 - mean)) * pick(rng, [0.2, 0.5, 0.9, 0.99, 1.1])
    exact, sense = rng.random() < 0.5, pick(rng, SIGNS)
    facts = dro.Moments(
        shift + scale * mean, scale * std if exact else (None, scale * std), (shift, shift + scale)
    )
    x = np.append(np.linspace(0, 1, 2001).round(6), [knot + 1e-9])
    first, second, heights = x, x**2, payoff(x)
    if mode is not None:  # each point stands for the uniform law between it and the mode
        if mode == knot:
            raise Undecided("an atom on the jump")
        facts &= dro.Unimodal(shift + scale * mode)
        first, second = (x + mode) / 2, (x**2 + x * mode + mode**2) / 3
        power = 1 if isinstance(objective, dro.Exceedance) else 2
        area = (np.maximum(x - knot, 0) ** power - max(mode - knot, 0) ** power) / power
        heights = np.where(x == mode, heights, area / np.where(x == mode, 1, x - mode))
    square = mean**2 + std**2
    rows = [(first, mean, mean), (second, square if exact else -np.inf, square)]
    value = linear_program(SIGNS[sense] * heights, rows)
    truth = None if value is None else (SIGNS[sense] * value * unit,) * 2
    return Case(objective, facts, sense, truth, 1e-4 * unit)


def moment_tail(rng):
    """VaR and the largest CVaR under ranges for two or three moments, against a grid."""
    (scale, shift), x = cases.units(rng), np.linspace(0, 1, 401)
    law, slack = stats.beta(*10 ** rng.uniform(-0.3, 0.8, 2)), pick(rng, [0, 0.02])
    facts, rows = dro.Moments(support=(shift, shift + scale)), []
    unit = np.polynomial.Polynomial([0, 1], domain=[shift, shift + scale], window=[0, 1])
    for k in range(1, pick(rng, [3, 4])):
        rows.append((x**k, law.moment(k) * (1 - slack), law.moment(k) * (1 + slack)))
        power = pick(rng, [unit**k, lambda v, k=k: ((v - shift) / scale) ** k])
        facts &= dro.Moment(power, *rows[-1][1:])
    level, sense = pick(rng, [0.2, 0.6, 0.9, 0.99]), pick(rng, SIGNS)
    if sense == "max" and rng.random() < 0.5:  # the tail and the body each get a grid
        tail = np.repeat([1, 0], len(x))
        rows = [(np.tile(row, 2), *ends) for row, *ends in rows] + [(tail, 1 - level, 1 - level)]
        truth = shift + scale * linear_program(tail * np.tile(x, 2), rows) / (1 - level)
        return Case(dro.CVaR(level), facts, sense, (truth, truth), 2e-3 * scale)
    sign = SIGNS[sense]
    at = bisect.bisect(
        x, False, key=lambda t: sign * linear_program(sign * (x > t), rows) <= 1 - level
    )
    truth = shift + scale * x[at]
    return Case(dro.VaR(level), facts, sense, (truth, truth), 5e-3 * scale)


def wasserstein(rng):
    """Transport to a fine grid on a range, as a linear program."""
    scale, shift = cases.units(rng)
    objective, knot, payoff, unit = _payoff(rng, scale, shift)
    size, order, sense = int(rng.integers(1, 5)), pick(rng, [1, 2]), pick(rng, SIGNS)
    points, radius = rng.random(size).round(3), 10 ** rng.uniform(-1.5, 0)
    if knot in points:
        raise Undecided("a scenario on the jump")
    p = cases.probabilities(rng, size, rare=(0,)) if size > 1 else np.ones(1)
    x = np.append(np.linspace(0, 1, 1001).round(6), knot + 1e-9)
    rows = [(np.repeat(np.arange(size) == k, len(x)), p[k], p[k]) for k in range(size)]
    rows.append(((np.abs(x - points[:, None]) / radius).ravel() ** order, -np.inf, 1))
    truth = SIGNS[sense] * linear_program(SIGNS[sense] * np.tile(payoff(x), size), rows) * unit
    model = dro.Discrete(shift + scale * points, p)
    ball = dro.WassersteinBall(model, scale * radius, order, support=(shift, shift + scale))
    return Case(objective, ball, sense, (truth, truth), 2e-5 * unit)


KINDS = {
    "gamma in KL": gamma_in_kl,
    "scipy tail": scipy_tail,
    "moments": moments,
    "moment VaR and CVaR": moment_tail,
    "Wasserstein": wasserstein,
}
