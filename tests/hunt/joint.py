"""Problems with several risks."""

import itertools
import warnings
from functools import partial

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

import dro
from tests.hunt import cases
from tests.hunt.cases import SIGNS, Case, Undecided, linear_program, pick, rounding
from tests.hunt.scenarios import solved
from tests.oracles import BALLS


def _grid(rng):
    scale, shift = cases.units(rng)
    sizes = rng.integers(2, 5, pick(rng, [2, 2, 3]))
    points = [cases.values(rng, size) * scale + shift for size in sizes]
    probs = [cases.probabilities(rng, size, rare=(0, 1e-4)) for size in sizes]
    cells = np.array(list(itertools.product(*map(range, sizes))))
    totals = np.column_stack([x[at] for x, at in zip(points, cells.T, strict=True)]).sum(axis=1)
    rows = [(cells[:, k] == i, p, p) for k, own in enumerate(probs) for i, p in enumerate(own)]
    product = np.prod([p[at] for p, at in zip(probs, cells.T, strict=True)], axis=0)
    return list(map(dro.Discrete, points, probs)), totals, rows, product


def marginals(rng, weighted=False):
    """The VaR of a sum, against the transport program at every threshold."""
    laws, totals, rows, _ = _grid(rng)
    loss, options = None, {}
    if weighted:
        weights = np.append(rng.uniform(0.1, 2), rng.choice([-1.5, 0, 0.3, 1], len(laws) - 1))
        loss, options = lambda x: x @ weights, {"method": "rearrangement"}
        totals = loss(np.array(list(itertools.product(*(law.values for law in laws)))))
    blur = rounding(np.concatenate([totals, *(law.values for law in laws)]))
    level, sense = pick(rng, [0.213, 0.617, 0.911]), pick(rng, SIGNS)
    for threshold in np.unique(totals):
        tail = SIGNS[sense] * linear_program(SIGNS[sense] * (totals > threshold), rows)
        if abs(tail - (1 - level)) < 1e-7:
            raise Undecided("a tie")
        if tail < 1 - level:
            risks = dro.Marginals(laws)
            return Case(dro.VaR(level, loss), risks, sense, (threshold,) * 2, blur, options)
    raise AssertionError("the largest value has no tail")


def copula_ball(rng):
    """A layer on the sum near independence, against cvxpy by hand."""
    laws, totals, rows, p = _grid(rng)
    radius, sense, seen = 10 ** rng.uniform(-3, 0.5), pick(rng, SIGNS), p > 0
    middle, width = np.median(totals), np.ptp(totals) or 1.0

    def layer(x):
        return np.clip((x.reshape(len(x), -1).sum(axis=1) - middle) / width, 0, 0.3)

    # Each cell in units of the most that it can hold: in q/p, both solvers stall at rare cells.
    room = np.min([np.where(row, mass, 1.0) for row, mass, _ in rows], axis=0)[seen]
    share = cp.Variable(seen.sum(), nonneg=True)
    q = cp.multiply(room, share)
    constraints = [row[seen] @ q / mass == 1 for row, mass, _ in rows if mass]
    constraints.append(room @ cp.rel_entr(share, p[seen] / room) <= radius)
    value = solved(SIGNS[sense] * layer(totals)[seen] @ q, constraints)
    ball = dro.CopulaBall(dro.independent(*laws), radius)
    return Case(dro.Mean(layer), ball, sense, (SIGNS[sense] * value,) * 2, 5e-6)


def decision(rng):
    """The split between two assets, against a scalar search on the worst case."""
    size, scale = int(rng.integers(4, 40)), cases.units(rng)[0]
    losses = np.column_stack([cases.values(rng, size) for _ in range(2)]) * scale
    model = dro.Discrete(losses, cases.probabilities(rng, size, rare=(0, 1e-6)))
    ball, level = BALLS[pick(rng, BALLS)](model, 10 ** rng.uniform(-3, 0)), pick(rng, [None, 0.8])

    def risk(loss):
        return dro.Mean(loss) if level is None else dro.CVaR(level, loss)

    def worst(share):
        return dro.robust_bound(risk(losses @ [share, 1 - share]), ball, "max").value

    search = minimize_scalar(worst, bounds=(0, 1), options={"xatol": 1e-8})
    truth, x = min(search.fun, worst(0), worst(1)), cp.Variable(2, nonneg=True)
    tolerance = 1e-6 * np.ptp(losses)

    def decide():
        found = dro.minimize(risk(losses @ x), ball, [cp.sum(x) == 1])
        assert abs(x.value.sum() - 1) <= 1e-7
        assert abs(worst(x.value[0]) - found.value) <= 2 * tolerance
        return found

    return Case(risk(None), ball, "min", (truth, truth), tolerance, solve=decide)


def portfolio(rng):
    """Limits on many holdings in any units, against the conic dual in friendly ones."""
    size, count = int(rng.integers(10, 80)), int(rng.integers(3, 9))
    losses = rng.standard_t(4, (size, count)) + rng.normal(0, 0.3, count)
    p, cap = cases.probabilities(rng, size, rare=(0,)), rng.uniform(1.2 / count, 1)
    name, radius, level = pick(rng, BALLS), 10 ** rng.uniform(-2, -0.3), pick(rng, [None, 0.8])
    shape = pick(rng, ["box", "norm", "long-short"])

    def problem(unit, budget):
        x = cp.Variable(count)
        limits = {
            "box": [x >= 0, x <= cap * budget],
            "norm": [cp.norm2(x) <= cap**0.5 * budget],
            "long-short": [cp.norm1(x) <= 1.6 * budget],
        }
        loss = (unit * losses) @ x
        risk = dro.Mean(loss) if level is None else dro.CVaR(level, loss)
        ball = BALLS[name](dro.Discrete(unit * losses, p), radius)
        return risk, ball, [cp.sum(x) == budget, *limits[shape]]

    risk, ball, constraints = problem(1, 1)
    plain = cp.Problem(cp.Minimize(dro.worst_case(risk, ball)), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            plain.solve("CLARABEL")
    except cp.SolverError as error:
        raise Undecided("Clarabel failed") from error
    if plain.status != "optimal":
        raise Undecided(plain.status)
    unit, budget = cases.units(rng)[0], pick(rng, [1, 1e-3, 1e8])
    risk, ball, constraints = problem(unit, budget)

    def decide():
        found = dro.minimize(risk, ball, constraints, method="decomposition")
        assert max(np.max(each.violation()) for each in constraints) <= 1e-7 * budget
        return found

    truth = plain.value * unit * budget
    return Case(risk, ball, "min", (truth, truth), 1e-5 * unit * budget, solve=decide)


KINDS = {
    "marginals": marginals,
    "rearrangement": partial(marginals, weighted=True),
    "copula ball": copula_ball,
    "decision": decision,
    "portfolio": portfolio,
}
