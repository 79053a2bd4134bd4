"""Parameter estimates with their uncertainty."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from dro import checks
from dro.checks import Array, Displayed
from dro.distributions import Distribution
from dro.distributions.forms import Form, Values
from dro.errors import InputError
from dro.model_risk.likelihood import Surface
from dro.model_risk.mixing import mixture
from dro.sets.family import Family, Region


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed):
    """A maximum likelihood estimate and its uncertainty.

    Attributes
    ----------
    estimates, standard_errors : dict
        By free parameter.
    covariance, correlation : ndarray
        In the order of `estimates`. The covariance is the inverse of the information.
    log_likelihood, aic : float
    n : int
        The number of observations, censored ones included.
    distribution
        The fitted law.
    """

    _estimates: Mapping[str, float]
    covariance: Array
    log_likelihood: float
    n: int
    _surface: Surface
    _complete: Callable[[Distribution], Distribution] | None = None
    """From a fitted tail to the whole law."""

    @property
    def estimates(self) -> dict[str, float]:
        return dict(self._estimates)

    @property
    def standard_errors(self) -> dict[str, float]:
        errors = np.sqrt(self.covariance.diagonal()).tolist()
        return dict(zip(self.estimates, errors, strict=True))

    @property
    def correlation(self) -> Array:
        errors = np.sqrt(self.covariance.diagonal())
        return self.covariance / errors / errors[:, None]

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    @cached_property
    def distribution(self) -> Distribution:
        return self._form.member({**self._fixed, **self.estimates})

    def family(
        self, level: float | None = 0.95, method: str = "likelihood", *, joint: bool = True
    ) -> Family:
        """The members whose parameters lie in a confidence region.

        Parameters
        ----------
        level : float or None
            None gives the whole family.
        method : {"likelihood", "wald"}
            The parameters that a likelihood-ratio test would not reject, or the ellipse of the
            normal approximation.
        joint : bool
            Whether the region covers all the parameters at once. If not, it is the smaller one
            over which the bounds on any one objective form its confidence interval.
        """
        checks.choice("method", method, ("likelihood", "wald"))
        if level is None:
            return Family(self._form, **dict.fromkeys(self.estimates), **self._fixed)
        freedom = len(self.estimates) if joint else 1
        limit = float(scipy.stats.chi2.ppf(checks.level("level", level), freedom))
        surface, centre = self._surface, np.array(list(self.estimates.values()))
        errors = np.sqrt(self.covariance.diagonal())

        def slack(values: Values) -> Array:
            if method == "likelihood":
                heights = surface.data.log_likelihood(surface.form, values)
                return 1 - 2 * (self.log_likelihood - heights) / limit
            scores = (np.column_stack([values[name] for name in self.estimates]) - centre) / errors
            return 1 - (scores @ np.linalg.inv(self.correlation) * scores).sum(axis=1) / limit

        reach = 1.01 * math.sqrt(limit) * errors
        ellipse = dict(
            zip(self.estimates, zip(centre - reach, centre + reach, strict=True), strict=True)
        )
        ranges = surface.enclose(limit / 2) if method == "likelihood" else ellipse
        region = Region(f"{100 * level:g}% {method} region", slack)
        return Family(self._form, **ranges, **self._fixed)._with(regions=(region,))

    def mixture(
        self,
        law: str = "normal",
        *,
        correlated: bool = True,
        points: int | None = None,
        draws: int | None = None,
        seed: Any = 0,
    ) -> Distribution:
        """The law of the loss, mixed over the uncertainty in the estimates.

        Parameters
        ----------
        law : {"normal", "lognormal"}
            Of the parameters, with the estimates as their means and `covariance` as theirs.
            Under "lognormal", a parameter that may be negative stays normal.
        correlated : bool
            False ignores the correlation, to show what that costs.
        points, draws, seed
            As for `dro.parameters.mixture`.
        """
        checks.choice("law", law, ("normal", "lognormal"))
        form, laws = self._surface.form, {}
        logged = np.array([law == "lognormal" and form.domains[k][0] >= 0 for k in self.estimates])
        means = np.where(logged, list(self.estimates.values()), 1.0)
        # The covariance of the normal variables that give the parameters theirs.
        normal = self.covariance / means / means[:, None]
        both = np.outer(logged, logged)
        if (normal[both] <= -1).any():
            raise InputError("No lognormal law has this covariance: use law='normal'.")
        normal[both] = np.log1p(normal[both])
        spreads = np.sqrt(normal.diagonal())
        for (name, mean), s, log in zip(self.estimates.items(), spreads, logged, strict=True):
            median = mean * math.exp(-s * s / 2)
            laws[name] = scipy.stats.lognorm(s, scale=median) if log else scipy.stats.norm(mean, s)
        mixed = mixture(
            form.source,
            correlation=normal / spreads / spreads[:, None] if correlated else None,
            points=points,
            draws=draws,
            seed=seed,
            **laws,
            **self._fixed,
        )
        return mixed if self._complete is None else self._complete(mixed)

    def to_frame(self) -> Any:
        """One row a free parameter: its estimate, its standard error and its correlations."""
        import pandas as pd

        columns = {"estimate": dict(self.estimates), "standard_error": dict(self.standard_errors)}
        frame = pd.DataFrame(columns).rename_axis("parameter")
        frame[[f"correlation_{name}" for name in self.estimates]] = self.correlation
        return frame

    def __repr__(self) -> str:
        errors = self.standard_errors
        terms = [f"{name}={x:.6g} +/- {errors[name]:.3g}" for name, x in self.estimates.items()]
        return f"Fit({self._form.name}, {', '.join(terms)}, n={self.n:,})"

    @property
    def _fixed(self) -> dict[str, float]:
        return {k: value for k, value in self._surface.start.items() if k not in self.estimates}

    @cached_property
    def _form(self) -> Form:
        form, complete = self._surface.form, self._complete
        if complete is None:
            return form
        return Form(
            lambda **values: complete(form.member(values)), f"{form.name} tail", form.domains
        )
