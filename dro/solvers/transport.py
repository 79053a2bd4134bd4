"""Moving probability on a budget, and the least cost of turning one model into another."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from dro.checks import Array
from dro.errors import SolverError


class Plan(NamedTuple):
    """One move for each scenario, with the mean height reached and the mean fare paid."""

    value: float
    cost: float
    moves: Any


class Spending(NamedTuple):
    """A bound proved by a price, and the plans either side of the budget that nearly reach it."""

    bound: float
    price: float
    plans: list[Plan]


def spend(
    respond: Callable[[float], Plan], stay: Plan, budget: float, price: float, atol: float
) -> Spending:
    """Minimise the dual over the price of transport (Blanchet and Murthy, 2019).

    `respond` gives the plan with the largest value less price times cost. The search starts at
    `price` and only looks higher. Each plan is a line below the dual, and the next price is
    where the two best lines cross.
    """
    within, beyond, best = stay, None, (math.inf, price)
    for _ in range(200):
        plan = respond(price)
        best = min(best, (plan.value + price * (budget - plan.cost), price))
        within, beyond = (plan, beyond) if plan.cost <= budget else (within, plan)
        if beyond is None:
            break
        last, price = price, (beyond.value - within.value) / (beyond.cost - within.cost)
        reached = within.value + price * (budget - within.cost)
        if best[0] - reached <= atol or price == last or price <= 0:
            break
    return Spending(*best, [within] if beyond is None else [within, beyond])


def best_mixture(plans: list[Plan], budget: float) -> list[tuple[float, Plan]]:
    """Shares of one or two plans that keep to the budget. One of them must do so alone."""
    cheap = [plan for plan in plans if plan.cost <= budget]
    mixtures = [[(1.0, plan)] for plan in cheap]
    for low in cheap:
        for high in (plan for plan in plans if plan.cost > budget):
            share = (budget - low.cost) / (high.cost - low.cost)
            mixtures.append([(1 - share, low), (share, high)])
    return max(mixtures, key=lambda mixture: sum(share * plan.value for share, plan in mixture))


def corner_coupling(p: Array, q: Array) -> tuple[Array, Array, Array]:
    """Sources, targets and masses that match two lists of probabilities in their order."""
    # Summing from the far end keeps a tiny mass in the upper tail exact.
    tails = [np.cumsum(each[::-1], dtype=np.longdouble) for each in (p, q)]
    cuts = np.union1d(*tails)
    i, j = (np.maximum(len(tail) - 1 - np.searchsorted(tail, cuts), 0) for tail in tails)
    return i, j, np.diff(cuts, prepend=0).astype(float)


def least_cost(p: Array, q: Array, fares: Array) -> float:
    """The optimal transport cost, by HiGHS on a growing share of the routes."""
    i, j, _ = corner_coupling(p, q)
    used = np.zeros(fares.shape, dtype=bool)
    used[i, j] = True
    unit, mass = float(np.median(fares)) or float(fares.max()) or 1.0, p.sum() / len(p)
    reduced = fares / unit
    for _ in range(200):
        for axis in (0, 1):
            count = min(4, fares.shape[axis])
            best = np.argpartition(reduced, count - 1, axis).take(range(count), axis)
            np.put_along_axis(used, best, True, axis)
        i, j = np.nonzero(used)
        ends = np.append(i, len(p) + j), np.tile(np.arange(len(i)), 2)
        found = scipy.optimize.linprog(
            fares[i, j] / unit,
            A_eq=scipy.sparse.csc_array((np.ones(2 * len(i)), ends)),
            b_eq=np.append(p, q * (p.sum() / q.sum())) / mass,
            options={
                "presolve": False,
                "primal_feasibility_tolerance": 1e-10,
                "dual_feasibility_tolerance": 1e-10,
            },
        )
        if found.status != 0:
            break
        prices = found.eqlin.marginals
        reduced = np.where(used, np.inf, fares / unit - prices[: len(p), None] - prices[len(p) :])
        if reduced.min() >= -1e-10:
            return max(float(found.fun * unit * mass), 0.0)
    raise SolverError("The transport problem did not settle.", [f"HiGHS: {found.message}"])
