"""Three loss families that scipy.stats lacks. Importing this module imports scipy.stats."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special, stats


class _PositiveShapes(stats.rv_continuous):  # type: ignore[misc]
    def _shape_info(self) -> list[Any]:
        names = self.shapes.replace(",", " ").split()
        return [SimpleNamespace(name=n, domain=(0.0, np.inf), integrality=False) for n in names]

    def _pdf(self, x: Any, *shapes: Any) -> Any:
        return np.exp(self._logpdf(x, *shapes))


class _ExtremalPareto(_PositiveShapes):
    """The Lomax law with scale / c as its scale: P(X > x) = (1 + x / (c scale))^-c.

    Estimates of its two parameters are less correlated than the Lomax law's own (White, 2004).
    """

    def _logpdf(self, x: Any, c: Any) -> Any:
        return -(c + 1) * np.log1p(x / c)

    def _logsf(self, x: Any, c: Any) -> Any:
        return -c * np.log1p(x / c)

    def _sf(self, x: Any, c: Any) -> Any:
        return np.exp(self._logsf(x, c))

    def _cdf(self, x: Any, c: Any) -> Any:
        return -np.expm1(self._logsf(x, c))

    def _ppf(self, q: Any, c: Any) -> Any:
        return c * np.expm1(-np.log1p(-q) / c)

    def _isf(self, q: Any, c: Any) -> Any:
        return c * np.expm1(-np.log(q) / c)

    def _munp(self, n: int, c: Any) -> Any:
        with np.errstate(all="ignore"):
            moment = np.prod([k * c / (c - k) for k in range(1, int(n) + 1)], axis=0)
        return np.where(c > n, moment, np.inf)


class _TransformedBeta(_PositiveShapes):
    """The law of Y^(1 / c) for Y beta prime with shapes a and b, also called GB2."""

    def _logpdf(self, x: Any, a: Any, b: Any, c: Any) -> Any:
        with np.errstate(divide="ignore"):
            power = special.xlogy(a * c - 1, x) - (a + b) * np.logaddexp(0, c * np.log(x))
        return np.log(c) + power - special.betaln(a, b)

    def _cdf(self, x: Any, a: Any, b: Any, c: Any) -> Any:
        return stats.betaprime.cdf(x**c, a, b)

    def _sf(self, x: Any, a: Any, b: Any, c: Any) -> Any:
        return stats.betaprime.cdf(x**-c, b, a)

    def _ppf(self, q: Any, a: Any, b: Any, c: Any) -> Any:
        return stats.betaprime.ppf(q, a, b) ** (1 / c)

    def _isf(self, q: Any, a: Any, b: Any, c: Any) -> Any:
        return stats.betaprime.ppf(q, b, a) ** (-1 / c)

    def _munp(self, n: int, a: Any, b: Any, c: Any) -> Any:
        return np.where(b * c > n, special.poch(a, n / c) * special.poch(b, -n / c), np.inf)


class _LogT(_PositiveShapes):
    """The law of exp(s T) for T Student's t with df degrees of freedom. It has no mean."""

    def _logpdf(self, x: Any, df: Any, s: Any) -> Any:
        with np.errstate(all="ignore"):
            height = stats.t.logpdf(np.log(x) / s, df) - np.log(s * x)
        return np.where(x > 0, height, np.inf)

    def _cdf(self, x: Any, df: Any, s: Any) -> Any:
        return special.stdtr(df, np.log(x) / s)

    def _sf(self, x: Any, df: Any, s: Any) -> Any:
        return special.stdtr(df, -np.log(x) / s)

    def _ppf(self, q: Any, df: Any, s: Any) -> Any:
        return np.exp(s * special.stdtrit(df, q))

    def _isf(self, q: Any, df: Any, s: Any) -> Any:
        return np.exp(-s * special.stdtrit(df, q))

    def _stats(self, df: Any, s: Any) -> tuple[Any, ...]:
        return np.inf, np.inf, np.nan, np.nan


extremal_pareto = _ExtremalPareto(a=0.0, name="extremal_pareto", shapes="c")
transformed_beta = _TransformedBeta(a=0.0, name="transformed_beta", shapes="a, b, c")
log_t = _LogT(a=0.0, name="log_t", shapes="df, s")
