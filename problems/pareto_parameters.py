"""White's Pareto examples: mixing by quadrature, and a layer with correlated parameters."""

from scipy import stats

import dro
from dro import parameters

SHAPE, SCALE, CLAIMS = 1.4057, 10_000, 1_000


def mixing():
    mean = stats.invgamma(2.25, scale=12_500)
    laws = {f"{n} points": parameters.mixture(stats.expon, scale=mean, points=n) for n in (3, 5, 7)}
    laws["1,000 draws"] = parameters.mixture(stats.expon, scale=mean, draws=1_000)
    exact = parameters.exact_mixture(stats.expon, scale=mean)
    print(f"{'':12}{'mean':>11}{'std':>11}{'F(10,000)':>11}{'limited to 100,000':>20}")
    for name, law in {**laws, "exact Lomax": exact}.items():
        limited = dro.Mean(lambda x: x.clip(max=100_000)).evaluate(law)
        print(f"{name:12}{law.mean():11,.2f}{law.std():11,.2f}{law.cdf(1e4):11.6f}{limited:20,.2f}")


def layer():
    cover = dro.Mean(lambda x: (x - 500_000).clip(0, 500_000))
    fits = [
        parameters.expected_fit(stats.lomax, n=CLAIMS, c=SHAPE, scale=SCALE),
        parameters.expected_fit(parameters.extremal_pareto, n=CLAIMS, c=SHAPE, scale=SCALE / SHAPE),
    ]
    print("\nExpected loss per claim to 500,000 in excess of 500,000:")
    print(f"  parameters known: {cover.evaluate(fits[0].distribution):,.1f}")
    for fit in fits:
        joint, apart = (cover.evaluate(fit.mixture(correlated=c)) for c in (True, False))
        errors = " and ".join(f"{error:,.6g}" for error in fit.standard_errors.values())
        print(f"  {fit.distribution}: standard errors {errors}")
        print(f"    with their correlation of {fit.correlation[0, 1]:.5f}: {joint:,.1f}")
        print(f"    without it: {apart:,.1f}")
    print(*fits[0].mixture().notes, sep="\n")


def main():
    mixing()
    layer()


if __name__ == "__main__":
    main()
