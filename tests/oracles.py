"""Second methods, written from the definitions and sharing no code with the library."""

import mpmath as mp
import numpy as np

import dro

BALLS = {
    "kl": dro.KLBall,
    "likelihood": dro.LikelihoodBall,
    "chi-square": dro.ChiSquareBall,
    "hellinger": dro.HellingerBall,
    "renyi 0.2": lambda model, radius: dro.RenyiBall(model, radius, 0.2),
    "renyi 1.0001": lambda model, radius: dro.RenyiBall(model, radius, 1.0001),
    "renyi 1.5": lambda model, radius: dro.RenyiBall(model, radius, 1.5),
    "renyi 6": lambda model, radius: dro.RenyiBall(model, radius, 6),
    "total variation": dro.TotalVariationBall,
}


def largest_mean(name, values, probs, radius):
    """The largest mean in a ball: the one-dimensional dual, minimised at 60 digits."""
    with mp.workdps(60):
        low, width = mp.mpf(float(min(values))), mp.mpf(float(max(values))) - float(min(values))
        if width == 0:
            return float(low)
        total = mp.fsum(map(float, probs))
        pairs = [
            ((float(v) - low) / width, float(p) / total) for v, p in zip(values, probs, strict=True)
        ]
        return float(low + width * _unit_largest(name, pairs, mp.mpf(radius)))


def _unit_largest(name, pairs, radius):
    seen = [(x, p) for x, p in pairs if p > 0]
    top = max(x for x, _ in seen)

    def mean(f):
        return mp.fsum(p * f(x) for x, p in seen)

    if name == "total variation":
        return min(1, *(radius * (1 - c) + mean(lambda x, c=c: max(x, c)) for c, _ in pairs))
    if name == "kl":
        return _least(lambda d: top + d * (radius + mp.log(mean(lambda x: mp.exp((x - top) / d)))))
    if name == "likelihood":
        return _least(lambda d: 1 + d - mp.exp(mean(lambda x: mp.log(1 - x + d)) - radius))
    if name == "hellinger":
        if radius >= 2:
            return 1
        order, radius = mp.mpf(0.5), -2 * mp.log(1 - radius / 2)
    elif name == "chi-square":
        order, radius = mp.mpf(2), mp.log(1 + radius)
    else:
        order = mp.mpf(float(name.split()[1]))
    dual = order / (order - 1)
    stretch = mp.exp(radius / dual)
    if order < 1:
        return _least(lambda d: 1 + d - stretch * mean(lambda x: (1 - x + d) ** dual) ** (1 / dual))
    least = _least(
        lambda d: top - d + stretch * mean(lambda x: max(x - top + d, 0) ** dual) ** (1 / dual)
    )
    return min(least, top)


def _least(function):
    """Golden section over log d. Each function is convex in d."""
    low, high, shrink = mp.mpf(-45), mp.mpf(45), (mp.sqrt(5) - 1) / 2
    left, right = high - shrink * (high - low), low + shrink * (high - low)
    at_left, at_right = function(mp.exp(left)), function(mp.exp(right))
    for _ in range(75):
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - shrink * (high - low)
            at_left = function(mp.exp(left))
        else:
            low, left, at_left = left, right, at_right
            right = low + shrink * (high - low)
            at_right = function(mp.exp(right))
    return min(at_left, at_right)


def least_cvar(ambiguity, losses, level):
    """Try every scenario as the threshold."""
    return min(
        t + dro.robust_bound(np.maximum(losses - t, 0), ambiguity, "min").value / (1 - level)
        for t in np.unique(losses)
    )
