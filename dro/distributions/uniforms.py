"""Mixtures of uniform laws that share one end, which are the unimodal laws (Khintchine)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions import quadrature
from dro.distributions.base import Distribution, Function, Loss, apply
from dro.distributions.density import Density
from dro.distributions.discrete import Discrete
from dro.distributions.mixture import mix


class UniformMixture(Distribution):
    """With probability `weights[k]`, uniform between `mode` and `ends[k]`.

    An end that equals the mode stands for an atom there.
    """

    mode: float
    ends: Array
    weights: Array

    def __init__(self, mode: float, ends: Any, weights: Any) -> None:
        points, places = np.unique(np.asarray(ends, dtype=float), return_inverse=True)
        shares = np.bincount(places, weights)
        self._set(
            mode=float(mode),
            ends=checks.read_only(points[shares > 0]),
            weights=checks.read_only(shares[shares > 0] / shares.sum()),
        )

    def pdf(self, x: Any) -> Any:
        """The density, leaving out any atom at the mode."""
        (low, high), at = self._ranges(), np.asarray(x)[..., None]
        return ((low <= at) & (at < high)) @ (self.weights / np.where(high > low, high - low, 1.0))

    def sf(self, x: Any) -> Any:
        (low, high), at = self._ranges(), np.asarray(x)[..., None]
        return self._share(high - np.clip(at, low, high), at < self.mode)

    def cdf(self, x: Any) -> Any:
        (low, high), at = self._ranges(), np.asarray(x)[..., None]
        return self._share(np.clip(at, low, high) - low, at >= self.mode)

    def support(self) -> tuple[float, float]:
        return min(float(self.ends[0]), self.mode), max(float(self.ends[-1]), self.mode)

    def mean(self) -> float:
        return self.mode + float(self.weights @ (self.ends - self.mode)) / 2

    def var(self) -> float:
        reach = self.ends - self.mode
        return float(self.weights @ ((reach - self.weights @ reach) ** 2 / 4 + reach**2 / 12))

    def stop_loss(self, retention: float) -> float:
        low, high = self._ranges()
        start = np.clip(retention, low, high)
        excess = np.maximum((start - retention) / 2 + (high - retention) / 2, 0.0)
        return float(self._share((high - start) * excess, excess))

    def expect(self, function: Function, breaks: Sequence[float] = ()) -> float:
        slivers, points = self._split()
        total = self.weights[slivers] @ apply("function", function, points) if len(points) else 0.0
        if slivers.all():
            return float(total)
        wide = UniformMixture(self.mode, self.ends[~slivers], self.weights[~slivers])
        (low, high), reach = wide.support(), wide.ends[[0, -1]] - self.mode
        scales = self.mode + np.outer(reach, 0.8 ** np.arange(300))
        edges = np.unique(np.clip([self.mode, *wide.ends, *breaks, *scales.ravel()], low, high))

        def logpdf(x: Array) -> Array:
            return np.asarray(np.log(wide.pdf(x)))

        def terms(nodes: Array, log_weights: Array) -> Array:
            return np.asarray(apply("function", function, nodes) * np.exp(log_weights))

        with np.errstate(all="ignore"):
            rule = quadrature.rule_on(logpdf, quadrature.refine(logpdf, edges, terms))
            return float(total + self.weights[~slivers].sum() * terms(*rule).sum())

    def law_of(self, loss: Loss) -> Distribution:
        if loss is None:
            return self
        slivers, points = self._split()
        parts: list[Distribution] = [Discrete([point]) for point in points]
        parts += [_Uniform(self.mode, end) for end in self.ends[~slivers].tolist()]
        return mix(parts, np.append(self.weights[slivers], self.weights[~slivers])).law_of(loss)

    def to_frame(self) -> Any:
        """One row for each uniform, with columns "low", "high" and "probability"."""
        import pandas as pd

        low, high = self._ranges()
        return pd.DataFrame({"low": low, "high": high, "probability": self.weights.copy()})

    def __repr__(self) -> str:
        return " + ".join(
            f"{weight:.4g} x " + (f"Uniform({a:.6g}, {b:.6g})" if a < b else f"Atom({a:.6g})")
            for a, b, weight in zip(*self._ranges(), self.weights, strict=True)
        )

    def _ranges(self) -> tuple[Array, Array]:
        return np.minimum(self.ends, self.mode), np.maximum(self.ends, self.mode)

    def _share(self, lengths: Array, at_atom: Any) -> Any:
        widths = np.abs(self.ends - self.mode)
        each = np.where(widths > 0, lengths / np.where(widths > 0, widths, 1.0), at_atom)
        total = each @ self.weights
        return float(total) if total.ndim == 0 else total

    def _split(self) -> tuple[Array, Array]:
        """Which uniforms hold too few floats for quadrature, and a point inside each of those."""
        slivers = np.abs(self.ends - self.mode) <= 1e6 * np.spacing(abs(self.mode)) + 1e-290
        ends = self.ends[slivers]
        middles = ends / 2 + self.mode / 2
        return slivers, np.where(middles == self.mode, ends, middles)


class _Uniform(Density):
    low: float
    high: float

    def __init__(self, one: float, other: float) -> None:
        self._set(low=min(one, other), high=max(one, other))

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def logpdf(self, x: Any) -> Any:
        return np.where((self.low <= x) & (x <= self.high), -np.log(self.high - self.low), -np.inf)

    def sf(self, x: Any) -> Any:
        return (self.high - np.clip(x, self.low, self.high)) / (self.high - self.low)

    def cdf(self, x: Any) -> Any:
        return (np.clip(x, self.low, self.high) - self.low) / (self.high - self.low)

    def isf(self, tail: Any) -> Any:
        return self.high - tail * (self.high - self.low)

    def ppf(self, level: Any) -> Any:
        return self.low + level * (self.high - self.low)

    def __repr__(self) -> str:
        return f"Uniform({self.low:.6g}, {self.high:.6g})"
