"""Small public data sets."""

from importlib import resources
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.distributions import Discrete

__all__ = ["cat_model", "danish_fire", "eu_stock_returns", "irs_lifetime"]


def cat_model() -> Discrete:
    """An insurer's annual catastrophe losses, as 29 scenarios.

    From Table 4 of Major, Wang and Woolstenhulme, "The Most Dangerous Model". The figures come
    from a real company's catastrophe model, rescaled by the authors.

    Examples
    --------
    >>> round(dro.datasets.cat_model().mean(), 3)
    1.527
    """
    losses, probs = _table("cat_model.csv").T
    return Discrete.from_weights(losses, probs)


def danish_fire() -> Array:
    """2,167 Danish fire insurance claims of 1980 to 1990, in millions of kroner.

    Collected at Copenhagen Reinsurance by Mette Rytgaard, as distributed in the R package evir.

    Examples
    --------
    >>> round(float(dro.datasets.danish_fire().mean()), 4)
    3.3851
    """
    return _table("danish_fire.csv")


def eu_stock_returns() -> Any:
    """Daily returns of the DAX, SMI, CAC and FTSE from 1991 to 1998, as a DataFrame.

    From the closing prices that Erste Bank provided for R's EuStockMarkets.

    Examples
    --------
    >>> dro.datasets.eu_stock_returns().shape
    (1859, 4)
    """
    import pandas as pd

    prices = _table("eu_stock_markets.csv")
    return pd.DataFrame(prices[1:] / prices[:-1] - 1, columns=["DAX", "SMI", "CAC", "FTSE"])


def irs_lifetime(age: int = 20) -> Discrete:
    """The years until the death of a person of this age, by the IRS 2016 unisex mortality table.

    Year k uses the death rate at age + k, as Blanchet, Lam, Tang and Yuan do. The rates are
    table 3159 of the Society of Actuaries.

    Examples
    --------
    >>> len(dro.datasets.irs_lifetime())
    100
    """
    ages, rates = _table("irs_2016_unisex.csv").T
    rates = rates[ages > checks.number("age", checks.count("age", age, 0), 0, 119)]
    alive = np.append(1.0, np.cumprod(1 - rates[:-1]))
    return Discrete(np.arange(1, len(rates) + 1), alive * rates)


def _table(name: str) -> Array:
    lines = resources.files(__name__).joinpath(name).read_text(encoding="utf-8").splitlines()
    return np.loadtxt(lines, delimiter=",", skiprows=1)
