"""Every distribution of scipy.stats: its prior must match its own probabilities, or be refused."""

import time
import warnings

import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import flowcheck as fc
from benchmarks.measuring import quick_mode, table

ROUNDINGS = [{"bins": 7}, {"quantiles": 2}, {"quantiles": 20}]


def distributions(continuous=distcont):
    """Each family, with the parameters of scipy's own tests."""
    for name, shapes in [*distdiscrete, *continuous]:
        if isinstance(name, str):
            yield f"{name}{tuple(shapes)}", getattr(stats, name)(*shapes)


def true_tails(distribution, values):
    """The chance of each value or more. For a discrete distribution, it sums the chances below."""
    if not hasattr(distribution, "pmf"):
        return 1 - distribution.cdf(values)
    points = np.arange(max(distribution.support()[0], -2000), values[-1])
    below = np.append(0, distribution.pmf(points).cumsum())
    return 1 - below[points.searchsorted(values)]


def error_of(distribution, **rounding):
    """By how much the prior's chance of some value or more differs from the true one."""
    prior = fc.load_prior(distribution, **rounding)
    values, weights = np.array(prior.values, dtype=float), np.array(prior.weights, dtype=float)
    tails = weights[::-1].cumsum()[::-1] / weights.sum()
    with warnings.catch_warnings(action="ignore"):
        errors = abs(tails - true_tails(distribution, values).clip(0, 1))
    return errors[values > 0].max(initial=0)  # negative values count as 0


def main(arguments=None):
    cases = list(distributions())[: 2 if quick_mode(__doc__, arguments) else None]
    errors, seconds, refused = {}, {}, []
    for name, distribution in cases:
        for rounding in ROUNDINGS:
            start = time.process_time()
            try:
                errors[f"{name} {rounding}"] = error_of(distribution, **rounding)
            except fc.InputError as error:
                refused.append(f"{name} {rounding}: {error}")
            seconds[f"{name} {rounding}"] = time.process_time() - start
    print(*refused, sep="\n")
    table(["Distributions", "Priors", "Refused"], [[len(cases), len(errors), len(refused)]])
    for title, measured in ("Error", errors), ("Seconds", seconds):
        worst = sorted(measured, key=measured.get)[-3:]
        table(["The worst", title], ([case, f"{measured[case]:.2g}"] for case in worst))
    assert max(errors.values()) < 1e-6


if __name__ == "__main__":
    main()
