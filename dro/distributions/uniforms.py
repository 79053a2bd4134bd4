"""Mixtures of uniform laws that share one end, which are the unimodal laws (Khintchine)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions.base import Distribution, Function, Loss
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
        return self._parts().expect(function, breaks)

    def law_of(self, loss: Loss) -> Distribution:
        return self if loss is None else self._parts().law_of(loss)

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

    def _parts(self) -> Distribution:
        parts: list[Distribution] = []
        for end in self.ends.tolist():
            # Too few floats lie in a sliver for quadrature.
            sliver = abs(end - self.mode) <= 1e6 * np.spacing(abs(self.mode)) + 1e-290
            inside = np.clip(end / 2 + self.mode / 2, *sorted((np.nextafter(self.mode, end), end)))
            parts.append(Discrete([inside]) if sliver else _Uniform(self.mode, end))
        return mix(parts, self.weights)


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
