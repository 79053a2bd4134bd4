"""Problems on scenarios."""

import warnings

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

import dro
from tests.hunt import cases
from tests.hunt.cases import SIGNS, Case, Undecided, linear_program, pick, rounding
from tests.oracles import BALLS, largest_mean, least_cvar


def _ball(rng, most):
    size = int(rng.integers(2, most))
    scale, shift = cases.units(rng)
    p = cases.probabilities(rng, size)
    model, x = cases.as_given(rng, cases.values(rng, size) * scale + shift, p)
    name, radius = (
        pick(rng, BALLS),
        10 ** pick(rng, [rng.uniform(-12, -3), *rng.uniform(-3, 1.3, 2)]),
    )
    return name, BALLS[name](model, radius), x, p, pick(rng, SIGNS)


def ball_mean(rng):
    """Against the dual at 60 digits."""
    name, ball, x, p, sense = _ball(rng, 9)
    truth = SIGNS[sense] * largest_mean(name, SIGNS[sense] * x, p, ball.radius)
    return Case(dro.Mean(), ball, sense, (truth, truth), 1e-11 * np.ptp(x) + rounding(x))


def ball_quantile(rng):
    """Against each threshold's extreme tail probability at 60 digits."""
    name, ball, x, p, sense = _ball(rng, 9)
    level, sign = pick(rng, [0.03, 0.41, 0.77, 0.953, 0.9993]), SIGNS[sense]
    for threshold in np.unique(x):
        above = x > threshold
        shares = [p[~above].sum(), p[above].sum()]
        tail = sign * largest_mean(name, [0, sign], shares, ball.radius) if above.any() else 0
        if abs(tail - (1 - level)) < 1e-9:
            raise Undecided("a tie")
        if tail < 1 - level:
            return Case(dro.VaR(level), ball, sense, (threshold, threshold), 0.0)
    raise AssertionError("the largest value has no tail")


def ball_threshold(rng):
    """CVaR against every threshold, or a scalar search, on the bounds for means."""
    _, ball, x, _, sense = _ball(rng, 25)
    level, width = pick(rng, [0.1, 0.6, 0.9, 0.99]), np.ptp(x)

    def worst(share):
        t = x.min() + share * width
        return t - x.min() + dro.robust_bound(np.maximum(x - t, 0), ball, "max").value / (1 - level)

    if sense == "min":
        truth, tolerance = least_cvar(ball, x, level), 1e-9 / (1 - level)
    else:
        search = minimize_scalar(worst, bounds=(0, 1), options={"xatol": 1e-10})
        kinks = (np.unique(x) - x.min()) / (width or 1)
        truth, tolerance = x.min() + min(search.fun, *map(worst, kinks)), 1e-7 / (1 - level)
    return Case(
        dro.CVaR(level), ball, sense, (truth, truth), tolerance * width + rounding(x) / (1 - level)
    )


def many_scenarios(rng):
    """The binned and threaded passes, against a scalar search on the dual in plain numpy."""
    size, (scale, shift) = pick(rng, [40_000, 40_000, 170_000, 550_000]), cases.units(rng)
    x = cases.values(rng, size) * scale + shift
    p = pick(rng, [None, cases.probabilities(rng, size, rare=(1e-30, 1e-12))])
    order, radius, sense = pick(rng, [0.5, 1, 2, 3]), 10 ** rng.uniform(-5, 0.5), pick(rng, SIGNS)
    heights, width = SIGNS[sense] * x, np.ptp(x)
    gaps = (heights.max() - heights) / width

    def dual(log_step):
        step = np.exp(log_step)
        if order == 1:
            return step * (radius + np.log(np.average(np.exp(-gaps / step), weights=p)))
        power, side = order / (order - 1), np.sign(order - 1)
        moment = np.average(np.maximum(1 - side * gaps / step, 0) ** power, weights=p)
        return side * step * np.expm1((radius + np.log(moment)) / power)

    least = minimize_scalar(dual, bounds=(-30, 8), options={"xatol": 1e-6}).fun
    truth = SIGNS[sense] * (heights.max() + width * min(least, 0))
    ball = dro.RenyiBall(dro.Discrete(x, p), radius, order)
    return Case(dro.Mean(), ball, sense, (truth, truth), 1e-10 * width + rounding(x))


def _facts(rng, x, centre):
    """Linear facts near a model, some equalities and some barely or not at all feasible."""
    sets, rows = [], []
    for _ in range(rng.integers(1, 4)):
        row = pick(
            rng, [x, np.abs(x - np.median(x)), 1.0 * (x > np.median(x)), rng.normal(size=len(x))]
        )
        mean, spread = row @ centre, row.std()
        mean += spread * pick(rng, [0, 0, 0, 0.05, -0.3])
        low, high = pick(rng, [(0, 0), (-0.1, 0.05), (-np.inf, 0), (-0.02, np.inf), (-1e-7, 1e-7)])
        low, high = (mean + (spread or 1) * end for end in (low, high))
        if spread > 0:
            sets.append(dro.Moment(row, low, high))
            rows.append(((row - mean) / spread, (low - mean) / spread, (high - mean) / spread))
    return sets, rows


def _by_hand(name, q, p, radius):
    seen, order = p > 0, float(name.split()[-1]) if name.startswith("renyi") else 1
    barred = (
        [q[~seen] == 0]
        if not seen.all() and name in ("kl", "chi-square", "renyi 1.5", "renyi 6")
        else []
    )
    ratio = cp.multiply(q[seen], 1 / p[seen])
    if name == "total variation":
        return [cp.norm1(q - p) <= 2 * radius]
    if name == "kl":
        return [*barred, -p[seen] @ cp.entr(ratio) <= radius]
    if name == "likelihood":
        return [-p[seen] @ cp.log(ratio) <= radius]
    if name == "chi-square":
        return [*barred, p[seen] @ cp.square(ratio - 1) <= radius]
    if name == "hellinger":
        return [2 - 2 * p[seen] @ cp.sqrt(ratio) <= radius]
    moment, limit = p[seen] @ cp.power(ratio, order, approx=False), np.exp((order - 1) * radius)
    return [*barred, moment <= limit if order > 1 else moment >= limit]


def solved(objective, constraints):
    """The value if two solvers agree on it; None if both find no member."""
    problem, found = cp.Problem(cp.Maximize(objective), constraints), []
    for solver, options in (
        ("CLARABEL", {}),
        ("SCS", {"eps": 1e-8, "max_iters": 5000}),
        ("ECOS", {}),
    ):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                value = problem.solve(solver=solver, **options)
        except cp.SolverError:
            continue
        if problem.status == "infeasible" and -np.inf in found:
            return None
        if problem.status == "optimal" and any(abs(value - other) < 1e-6 for other in found):
            return value
        found += [value] * (problem.status in ("optimal", "infeasible"))
    raise Undecided(str(found))


def intersection(rng, options=None):
    """One or two balls with linear facts, against cvxpy by hand in friendly units."""
    size = int(rng.integers(3, 30))
    scale, shift = cases.units(rng)
    p = cases.probabilities(rng, size, rare=(0, 1e-4))
    model, x = cases.as_given(rng, cases.values(rng, size) * scale + shift, p)
    width = np.ptp(x) or 1.0
    unit = (x - x.min()) / width
    sets, rows = _facts(rng, x, 0.9 * p + 0.1 * rng.dirichlet(np.ones(size)))
    q = cp.Variable(size, nonneg=True)
    constraints = [cp.sum(q) == 1]
    constraints += [row @ q >= low for row, low, _ in rows if low > -np.inf]
    constraints += [row @ q <= high for row, _, high in rows if high < np.inf]
    names = [name for name in BALLS if name != "renyi 1.0001"]
    ambiguity = None
    for _ in range(pick(rng, [1, 1, 1, 2])):
        name, radius = pick(rng, names), 10 ** rng.uniform(-3, 0.7)
        ball = BALLS[name](model, radius)
        ambiguity = ball if ambiguity is None else ambiguity & ball
        constraints += _by_hand(name, q, p, radius)
    for facts in sets:
        ambiguity &= facts
    if rng.random() < 0.3:
        tail = cp.Variable(size, nonneg=True)
        objective, sense = dro.CVaR(0.8), "max"
        value = solved(unit @ tail, [*constraints, cp.sum(tail) == 1, tail <= 5 * q])
    else:
        objective, sense = dro.Mean(), pick(rng, SIGNS)
        value = solved(SIGNS[sense] * unit @ q, constraints)
    truth = None if value is None else (x.min() + np.ptp(x) * SIGNS[sense] * value,) * 2
    return Case(objective, ambiguity, sense, truth, 5e-6 * width + rounding(x), options or {})


def conic(rng):
    """The same, through the conic route."""
    return intersection(rng, {"method": "conic"})


def linear(rng):
    """Linear facts alone, against one dense linear program."""
    size = pick(rng, [3, 8, 40, 700])
    scale, shift = cases.units(rng)
    model, x = cases.as_given(rng, cases.values(rng, size) * scale + shift, np.ones(size) / size)
    sets, rows = _facts(rng, x, rng.dirichlet(np.full(size, 0.3)))
    ambiguity, sense, width = dro.Moments(support=model), pick(rng, SIGNS), np.ptp(x) or 1.0
    for facts in sets:
        ambiguity &= facts
    heights = np.sin(3 * (x - x.min()) / width) + rng.normal(size=size) * pick(rng, [0, 0.1])
    value = linear_program(SIGNS[sense] * heights, rows)
    truth = None if value is None else (SIGNS[sense] * value,) * 2
    return Case(dro.Mean(heights), ambiguity, sense, truth, 1e-7)


KINDS = {
    "ball mean": ball_mean,
    "ball VaR": ball_quantile,
    "ball CVaR": ball_threshold,
    "many scenarios": many_scenarios,
    "intersection": intersection,
    "conic": conic,
    "linear": linear,
}
