"""Every objective against every set and every pair of sets, in both senses.

`python -m tests.support` runs them all and prints the tables of docs/support.md.
"""

import functools
import itertools
import sys
import warnings

import cvxpy as cp
import numpy as np
from scipy import stats

import dro

FIRST, SECOND = dro.Discrete([0, 1, 3], [0.5, 0.4, 0.1]), dro.Discrete([0, 2], [0.8, 0.2])
JOINT = dro.independent(FIRST, SECOND)
RIVAL = dro.Discrete(JOINT.values, [0.3, 0.1, 0.3, 0.1, 0.15, 0.05])
LAW = stats.gamma(2, scale=0.55)  # like JOINT's total, it has mean 1.1

SETS = {
    "KLBall": dro.KLBall(JOINT, 0.05),
    "KLBall, weighted": dro.KLBall(JOINT, 0.05, weights=[1, 1, 2, 2, 3, 3]),
    "LikelihoodBall": dro.LikelihoodBall(JOINT, 0.05),
    "RenyiBall": dro.RenyiBall(JOINT, 0.1, 3),
    "ChiSquareBall": dro.ChiSquareBall(JOINT, 0.1),
    "HellingerBall": dro.HellingerBall(JOINT, 0.03),
    "TotalVariationBall": dro.TotalVariationBall(JOINT, 0.09),
    "WassersteinBall, on scenarios": dro.WassersteinBall(JOINT, 0.2, support="scenarios"),
    "ModelSet": dro.ModelSet([JOINT, RIVAL]),
    "Custom": dro.Custom(lambda q: [cp.norm2(q - JOINT.probs) <= 0.1], JOINT),
    "Marginals, discrete": dro.Marginals.of(JOINT),
    "CopulaBall": dro.CopulaBall(JOINT, 0.02),
    "Moments": dro.Moments(mean=1.1, std=(None, 1.3), support=(0, 6)),
    "Moment": dro.Moment(lambda x: x.reshape(len(x), -1).sum(axis=1) ** 2, upper=3),
    "Unimodal(mode)": dro.Unimodal(0.55),
    "Unimodal()": dro.Unimodal(),
    "WassersteinBall": dro.WassersteinBall(JOINT, 0.2),
    "MeanCovariance": dro.MeanCovariance([0.7, 0.4], np.diag([0.81, 0.64])),
    "Marginals, scipy": dro.Marginals([stats.expon(scale=0.55)] * 2),
    "PositiveOrthant": dro.PositiveOrthant(),
    "SignificanceSet": dro.SignificanceSet(JOINT, 100, 0.1),
    "Family": dro.Family(stats.gamma, a=(1.5, 3), scale=(0.4, 0.7)),
    "a ball on a scipy law": dro.ChiSquareBall(LAW, 0.05),
    "ModelSet of scipy laws": dro.ModelSet([LAW, stats.expon()]),
}
OBJECTIVES = {
    "Mean": dro.Mean(),
    "Exceedance": dro.Exceedance(2.5),
    "Probability": dro.Probability(lambda x: abs(x.reshape(len(x), -1).sum(axis=1) - 2) < 0.6),
    "VaR": dro.VaR(0.83),
    "CVaR": dro.CVaR(0.83),
    "Variance": dro.Variance(),
    "Distortion": dro.Distortion(np.sqrt),
    "Mean + CVaR": dro.Mean() + dro.CVaR(0.83),
}
PAIRS = list(itertools.combinations(SETS, 2))


@functools.cache
def cell(names, objective, sense):
    """A verified bound, or the error that explains why there is none. Anything else raises."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            ambiguity = functools.reduce(lambda a, b: a & b, (SETS[name] for name in names))
            bound = dro.robust_bound(OBJECTIVES[objective], ambiguity, sense)
    except (dro.UnsupportedError, dro.EmptySetError) as error:
        return error
    assert bound.verify()
    # The joint model and the law lie in most of the sets, and then no bound may exclude them.
    for model in (JOINT, LAW):
        if _is_known_member(ambiguity, model) and bound.guarantee != "local":
            inside = OBJECTIVES[objective].evaluate(model)
            assert (bound.value - inside) * (1 if sense == "max" else -1) >= -1e-6
    return bound


def _is_known_member(ambiguity, model):
    try:
        return (model is LAW or ambiguity.scenarios is not None) and ambiguity.contains(model)
    except dro.DroError:
        return False


def mark(names, objective):
    """One cell of the table, in the words that docs/support.md explains."""
    found = {sense: cell(names, objective, sense) for sense in ("min", "max")}
    if any(isinstance(each, dro.EmptySetError) for each in found.values()):
        return "empty"
    bounds = {sense: each for sense, each in found.items() if isinstance(each, dro.Bound)}
    if len(bounds) < 2:
        return next(iter(bounds), "no")
    return "yes" if all(bound.sharp for bound in bounds.values()) else "wide"


def single_row(name):
    return f"| {name} | " + " | ".join(mark((name,), each) for each in OBJECTIVES) + " |"


def pair_row(name):
    """The sets that intersect with this one, judged by the largest tail probability."""
    runs = []
    for number, other in enumerate(SETS, 1):
        pair = tuple(each for each in SETS if each in (name, other))
        found = cell(pair, "Exceedance", "max")
        # No gamma law lives on scenarios, so those intersections are empty by their nature.
        natural = "Family" in pair and "Moments" not in pair
        empty = isinstance(found, dro.EmptySetError) and not natural
        if isinstance(found, dro.Bound) or empty:
            runs.append([runs.pop()[0] if runs and runs[-1][1] == number - 1 else number, number])
    listed = ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in runs)
    return f"| {list(SETS).index(name) + 1} | {name} | {listed} |"


if __name__ == "__main__":
    print(*map(single_row, SETS), "", *map(pair_row, SETS), sep="\n")
    tally = {}
    for pair, objective in itertools.product(PAIRS, OBJECTIVES):
        tally[mark(pair, objective)] = tally.get(mark(pair, objective), 0) + 1
    print(tally, file=sys.stderr)
