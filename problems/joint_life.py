"""A policy that pays 1 at a couple's first death (Blanchet, Lam, Tang and Yuan, section 4.1).

Each life follows the mortality table. What is in doubt is their independence.
"""

import numpy as np

import dro

FORCE_OF_INTEREST = 0.05  # the paper states 0.015, but its 0.0729 comes from this


def first_death(years):
    return np.exp(-FORCE_OF_INTEREST * years.min(axis=1))


def main():
    life = dro.datasets.irs_lifetime(age=20)
    couple = dro.independent(life, life)
    curve = dro.sweep(first_death, dro.CopulaBall(couple, 0), [0.002, 0.013, 0.1, 1])
    print(f"Net premium for independent lives: {curve.baseline:.7f}")
    print(f"{'doubt':<32}{'least':>10}{'most':>11}")
    rows = {
        f"copula, radius {r:g}": found
        for r, found in zip(curve.radii, curve.intervals, strict=True)
    }
    rows["any copula"] = dro.robust_bound(first_death, dro.Marginals.of(couple))
    rows["mortality too, radius 0.013"] = dro.robust_bound(first_death, dro.KLBall(couple, 0.013))
    for doubt, (least, most) in rows.items():
        print(f"{doubt:<32}{least.value:>10.7f}{most.value:>11.7f}")


if __name__ == "__main__":
    main()
