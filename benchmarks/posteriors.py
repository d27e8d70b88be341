"""Cheap posteriors of awkward shapes, whose answers come from quadrature or closed forms. All the data are simulated.

Each function gives a model, its data, and for each parameter its true marginal law as weighted values. The answers use
SciPy alone. Nothing was tuned on those in HELD_OUT. One that leads to a change moves out, and a new one comes in.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import frankenfilter as ff

EXACT_DRAWS = 1_000_000


class Problem(NamedTuple):
    model: ff.Model
    data: pd.DataFrame
    marginals: list[tuple[np.ndarray, np.ndarray]]  # values and their weights, in the parameters' order

    def truth(self):
        """By parameter: the mean, and the 5% and 95% points."""
        rows = []
        for values, weights in self.marginals:
            order = np.argsort(values)
            values, weights = values[order], weights[order] / weights.sum()
            rows.append([weights @ values, *np.interp([0.05, 0.95], np.cumsum(weights) - weights / 2, values)])
        return pd.DataFrame(rows, list(self.model.priors), ["mean", "5%", "95%"])


def regression(priors, observe, columns, noisy=False):
    """With no dynamics. If it is `noisy`, the observations may use x, a standard normal that is drawn at each row."""
    data = pd.DataFrame(columns)
    data["time"] = np.arange(1, len(data) + 1)
    model = ff.Model(
        initial={"x": 0},
        update={"x": "normal(0, 1)" if noisy else "x"},
        parameters={name: {"prior": prior} if isinstance(prior, str) else prior for name, prior in priors.items()},
        observe=observe,
        simulator={"step": 1},
        data={"covariates": [name for name in columns if name not in observe]},
    )
    return model, data


def on_grid(log_likelihood, priors, axes):
    """The midpoint rule, on cells whose edges are the `axes`."""
    middles = [(axis[1:] + axis[:-1]) / 2 for axis in axes]
    logs = log_likelihood(*np.meshgrid(*middles, indexing="ij", sparse=True))
    cells = [prior.logpdf(x) + np.log(np.diff(axis)) for prior, x, axis in zip(priors, middles, axes, strict=True)]
    logs = logs + sum(np.meshgrid(*cells, indexing="ij", sparse=True))
    weights = np.exp(logs - logs.max())
    return [(x, weights.sum(axis=tuple(j for j in range(len(axes)) if j != i))) for i, x in enumerate(middles)]


def of_draws(draws, weights=None):
    return [(x, np.ones(len(x)) if weights is None else weights) for x in draws]


def lognormal(mu, sigma):
    return stats.lognorm(sigma, scale=np.exp(mu))


def poisson(counts, mean):
    """The log-likelihood of counts that share a mean, up to a constant."""
    return np.sum(counts) * np.log(mean) - len(counts) * mean


def deaths():
    """One rate, with exact counts."""
    model = ff.Model(["X -> 0 @ k * X"], {"X": 30}, {"k": {"prior": "gamma(1, 1)"}}, {"X": "X"})
    counts = np.array([30, 26, 24, 17, 16, 12, 11])

    def log_likelihood(k):
        return stats.binom.logpmf(counts[1:, None], counts[:-1, None], np.exp(-k)).sum(axis=0)

    data = pd.DataFrame({"time": range(1, 7), "X": counts[1:]})
    return Problem(model, data, on_grid(log_likelihood, [stats.expon()], [np.linspace(0, 1, 5000)]))


def ridge(noisy):
    """A rate and a reporting probability, of which the data see only the product."""
    counts = [13, 3, 13, 16, 16, 14, 16, 10, 14, 13, 14, 14, 12, 12, 19]
    priors = {"lam": {"prior": "lognormal(3, 1.5)"}, "rho": {"prior": "beta(1, 1)"}}
    hazard, law = ("lam", "binomial(count(a), rho)") if noisy else ("0", "poisson(lam * rho)")
    model = ff.Model([f"a: 0 -> X @ {hazard}"], {"X": 0}, priors, {"y": law})
    axes = [np.geomspace(5, 3e4, 2500), np.geomspace(3e-4, 1, 2500)]
    marginals = on_grid(lambda lam, rho: poisson(counts, lam * rho), [lognormal(3, 1.5), stats.uniform()], axes)
    return Problem(model, pd.DataFrame({"time": range(1, 16), "y": counts}), marginals)


def ridges(series):
    """Several such pairs, each with its own counts."""
    priors, observe, marginals = {}, {}, []
    axes = [np.geomspace(0.5, 3e3, 2500), np.geomspace(1e-3, 1, 2500)]
    for i, counts in enumerate(series):
        priors |= {f"lam{i}": "lognormal(3, 1)", f"rho{i}": "beta(2, 2)"}
        observe[f"y{i}"] = f"poisson(lam{i} * rho{i})"
        marginals += on_grid(lambda a, b, y=counts: poisson(y, a * b), [lognormal(3, 1), stats.beta(2, 2)], axes)
    return Problem(*regression(priors, observe, dict(zip(observe, map(pd.Series, series), strict=True))), marginals)


def wave():
    """One parameter follows the sine of another, which no quadratic does, and a third its square."""
    priors = {"a": "normal(0, 1.5)", "b": "normal(0, 3)", "c": "normal(0, 100)"}
    observe = {"u": "normal(b - sin(2 * a), 0.3)", "v": "normal(c - b^2, 0.5)"}
    rng = np.random.default_rng(1)
    a = rng.normal(0, 1.5, EXACT_DRAWS)
    b = rng.normal(np.sin(2 * a), 0.3)
    c = rng.normal(b**2, 0.5)
    weights = stats.norm.pdf(b, 0, 3) * stats.norm.pdf(c, 0, 100)
    return Problem(*regression(priors, observe, {"u": [0.0], "v": [0.0]}), of_draws([a, b, c], weights))


def period(true, lowest, highest, rows):
    """A season of unknown length, with a narrow mode among many."""
    times = np.arange(1, rows + 1)
    counts = np.random.default_rng(1).poisson(10 + 3.5 * np.sin(2 * np.pi * times / true + 1.5))
    priors = {"P": f"uniform({lowest}, {highest})", "ph": "uniform(0, 6.283185)"}
    model, data = regression(priors, {"y": "poisson(10 + 3.5 * sin(6.283185 * time / P + ph))"}, {"y": counts})

    def log_likelihood(length, phase):
        pairs = zip(times, counts, strict=True)
        return sum(poisson([y], 10 + 3.5 * np.sin(6.283185 * t / length + phase)) for t, y in pairs)

    outside = 1 / np.linspace(1 / lowest, 1 / highest, 1500)
    lengths = np.union1d(outside, np.linspace(0.98 * true, 1.02 * true, 500))
    priors = [stats.uniform(lowest, highest - lowest), stats.uniform(0, 6.283185)]
    return Problem(model, data, on_grid(log_likelihood, priors, [lengths, np.linspace(0, 6.283185, 400)]))


def bananas(count):
    """Pairs of parameters, each on a parabola."""
    priors = {
        f"{name}{i}": prior for i in range(count) for name, prior in (("a", "normal(0, 1)"), ("b", "normal(0, 5)"))
    }
    observe = {f"y{i}": f"normal(b{i} - a{i}^2, {0.1 * count**1.5})" for i in range(count)}
    axes = [np.linspace(-5, 5, 1500), np.linspace(-4, 22, 3000)]
    pair = on_grid(
        lambda a, b: stats.norm.logpdf(b - a**2, 0, 0.1 * count**1.5), [stats.norm(), stats.norm(0, 5)], axes
    )
    return Problem(*regression(priors, observe, {name: [0.0] for name in observe}), count * pair)


def funnel(values, sd, noisy):
    """Groups' means about a common one, whose spread may be near 0."""
    values, groups, rng = np.array(values), range(len(values)), np.random.default_rng(1)
    priors = {"mu": "normal(0, 2)", "tau": {"prior": "normal(0, 1)", "min": 0}} | {
        f"z{i}": "normal(0, 1)" for i in groups
    }
    mean = "mu + tau * (" + " + ".join(f"z{i} * (abs(row - {i}) < 0.5)" for i in groups) + ")"
    law = f"normal({mean} + {0.8 * sd} * x, {0.6 * sd})" if noisy else f"normal({mean}, {sd})"
    taus = np.linspace(0.0005, 6, 6000)
    variances = taus**2 + sd**2
    precisions = len(values) / variances + 1 / 4  # of mu given tau
    centres = values.sum() / variances / precisions
    logs = stats.norm.logpdf(values[:, None], centres, np.sqrt(variances)).sum(axis=0)
    logs += stats.norm.logpdf(centres, 0, 2) - np.log(precisions) / 2 + stats.norm.logpdf(taus)
    which = rng.choice(len(taus), EXACT_DRAWS, p=np.exp(logs) / np.exp(logs).sum())
    tau, mu = taus[which], rng.normal(centres[which], precisions[which] ** -0.5)
    z = rng.normal(tau * (values[:, None] - mu) / variances[which], sd / np.sqrt(variances[which]))
    return Problem(*regression(priors, {"y": law}, {"y": values, "row": groups}, noisy), of_draws([mu, tau, *z]))


def long_tail():
    """A mean and a standard deviation from four values."""
    values = np.array([1.2, -0.4, 2.9, 0.7])
    model, data = regression({"m": "normal(0, 30)", "s": "lognormal(0, 2)"}, {"y": "normal(m, s)"}, {"y": values})
    axes = [np.sinh(np.linspace(-5.5, 5.5, 2000)), np.geomspace(0.2, 1e3, 1500)]
    priors = [stats.norm(0, 30), lognormal(0, 2)]
    return Problem(model, data, on_grid(lambda m, s: sum(stats.norm.logpdf(y, m, s) for y in values), priors, axes))


def bounds():
    """One probability that is pressed against 0, and one against 1."""
    observe = {"u": "binomial(200, p)", "v": "binomial(40, q)"}
    model, data = regression({"p": "beta(0.5, 0.5)", "q": "uniform(0, 1)"}, observe, {"u": [0], "v": [40]})
    return Problem(model, data, of_draws(np.random.default_rng(1).beta([0.5, 41], [200.5, 1], (EXACT_DRAWS, 2)).T))


def plateau():
    """A rate that the data bound from below alone."""
    counts = [9, 12, 8]
    model, data = regression({"k": "log_uniform(1e-4, 1e4)"}, {"y": "poisson(10 * k / (1 + k))"}, {"y": counts})
    axes, priors = [np.geomspace(1e-4, 1e4, 9000)], [stats.loguniform(1e-4, 1e4)]
    return Problem(model, data, on_grid(lambda k: poisson(counts, 10 * k / (1 + k)), priors, axes))


def squares(centres):
    """Parameters that are seen only as their squares, so that each has two narrow modes of unequal mass."""
    priors = {f"a{i}": f"normal({centre}, 2)" for i, centre in enumerate(centres)}
    observe = {f"y{i}": f"normal(a{i}^2, 0.2)" for i in range(len(centres))}
    axes = [np.linspace(-3, 3, 9000)]
    marginals = [on_grid(lambda a: stats.norm.logpdf(4, a**2, 0.2), [stats.norm(c, 2)], axes)[0] for c in centres]
    return Problem(*regression(priors, observe, {name: [4.0] for name in observe}), marginals)


def vague():
    """Priors that give the posterior about a millionth of a millionth of their mass."""
    times, counts = np.arange(1, 9), np.array([41, 38, 22, 19, 17, 8, 9, 3])
    priors = {"size": "exponential(1e-5)", "k": "uniform(0, 1e5)"}
    model, data = regression(priors, {"y": "poisson(0.5 + size * exp(-k * time))"}, {"y": counts})

    def log_likelihood(size, k):
        return sum(poisson([y], 0.5 + size * np.exp(-k * t)) for t, y in zip(times, counts, strict=True))

    axes = [np.linspace(20, 150, 1200), np.linspace(0.05, 0.7, 1200)]
    return Problem(model, data, on_grid(log_likelihood, [stats.expon(scale=1e5), stats.uniform(0, 1e5)], axes))


def linear(scales, noisy):
    """A regression on covariates that are much alike."""
    rng, size = np.random.default_rng(1), len(scales)
    design = (rng.normal(size=(size + 8, 1)) + 0.3 * rng.normal(size=(size + 8, size))) / scales
    values = design @ rng.normal(0, scales) + rng.normal(size=size + 8)
    mean = " + ".join(f"b{i} * c{i}" for i in range(size))
    priors = {f"b{i}": f"normal(0, {5 * scale})" for i, scale in enumerate(scales)}
    law = f"normal({mean} + 0.8 * x, 0.6)" if noisy else f"normal({mean}, 1)"
    columns = {"y": values} | {f"c{i}": column for i, column in enumerate(design.T)}
    covariance = np.linalg.inv(design.T @ design + np.diag(1 / (5 * scales) ** 2))
    draws = rng.normal(covariance @ design.T @ values, np.sqrt(np.diag(covariance)), (EXACT_DRAWS, size))
    return Problem(*regression(priors, {"y": law}, columns, noisy), of_draws(draws.T))


def kalman(values, pull, step, noise):
    mean, variance, total = 0.0, 1.0, 0.0
    for y in values:
        mean, variance = pull * mean, pull**2 * variance + step**2
        total = total + stats.norm.logpdf(y, mean, np.sqrt(variance + noise**2))
        gain = variance / (variance + noise**2)
        mean, variance = mean + gain * (y - mean), variance * (1 - gain)
    return total


def hidden_series(pull, step, noise, priors):
    rng, state = np.random.default_rng(1), [0.0]
    for _ in range(25):
        state.append(0.9 * state[-1] + rng.normal(0, 0.5))
    data = pd.DataFrame({"time": range(1, 26), "y": state[1:] + rng.normal(0, 0.6, 25)})
    model = ff.Model(
        initial={"x": "normal(0, 1)"},
        update={"x": f"normal({pull} * x, {step})"},
        parameters={name: {"prior": prior} for name, prior in priors.items()},
        observe={"y": f"normal(x, {noise})"},
        simulator={"step": 1},
    )
    return model, data


def random_walk():
    """A hidden level, whose own noise trades off against that of the observations."""
    model, data = hidden_series(1, "q", "r", {"q": "lognormal(-1, 0.7)", "r": "lognormal(-0.5, 0.5)"})
    priors, axes = [lognormal(-1, 0.7), lognormal(-0.5, 0.5)], 2 * [np.geomspace(0.01, 4, 700)]
    return Problem(model, data, on_grid(partial(kalman, data["y"], 1), priors, axes))


def autoregression():
    model, data = hidden_series("phi", "q", 0.6, {"phi": "uniform(-1, 1)", "q": "exponential(1)"})
    priors, axes = [stats.uniform(-1, 2), stats.expon()], [np.linspace(-1, 1, 900), np.linspace(0, 3, 900)]
    return Problem(model, data, on_grid(lambda phi, q: kalman(data["y"], phi, q, 0.6), priors, axes))


def ring():
    model, data = regression({"a": "normal(1, 2)", "b": "normal(0, 2)"}, {"y": "normal(a^2 + b^2, 0.3)"}, {"y": [4.0]})
    priors, axes = [stats.norm(1, 2), stats.norm(0, 2)], 2 * [np.linspace(-3, 3, 2000)]
    return Problem(model, data, on_grid(lambda a, b: stats.norm.logpdf(4, a**2 + b**2, 0.3), priors, axes))


def product():
    """Three rates, of which the data see only the product. On the log scale it is a thin sheet."""
    values, rng = np.exp([0.9, 1.2, 1.0, 1.1]), np.random.default_rng(1)
    observe = {"y": "lognormal(log(a * b * c) + 0.08 * x, 0.06)"}
    covariance = np.linalg.inv(np.eye(3) / 0.7**2 + len(values) / 0.1**2)
    logs = rng.multivariate_normal(covariance.sum(axis=1) * np.log(values).sum() / 0.1**2, covariance, EXACT_DRAWS)
    model, data = regression(dict.fromkeys("abc", "lognormal(0, 0.7)"), observe, {"y": values}, noisy=True)
    return Problem(model, data, of_draws(np.exp(logs.T)))


def two_decays():
    """Two rates that the data can hardly tell apart, so that there are two modes."""
    times = np.arange(1, 13)
    counts = np.random.default_rng(1).poisson(300 * np.exp(-0.1 * times) + 320 * np.exp(-0.9 * times))
    law = "poisson(300 * exp(-j * time) + 320 * exp(-k * time) + 0.1)"
    model, data = regression(dict.fromkeys("jk", "lognormal(-1, 1.5)"), {"y": law}, {"y": counts})

    def log_likelihood(j, k):
        means = (300 * np.exp(-j * t) + 320 * np.exp(-k * t) + 0.1 for t in times)
        return sum(poisson([y], mean) for y, mean in zip(counts, means, strict=True))

    return Problem(model, data, on_grid(log_likelihood, 2 * [lognormal(-1, 1.5)], 2 * [np.geomspace(0.05, 9, 2000)]))


def thinned_arrivals():
    """Arrivals that are each seen with an unknown chance, in windows of uneven length."""
    times, counts = np.array([1, 1.5, 4, 5, 7]), np.array([3, 0, 9, 2, 5])
    priors = {"rate": {"prior": "gamma(2, 0.1)"}, "seen": {"prior": "beta(1, 2)"}}
    model = ff.Model(["a: 0 -> X @ rate"], {"X": 0}, priors, {"y": "binomial(count(a), seen)"})
    priors, axes = (
        [stats.gamma(2, scale=10), stats.beta(1, 2)],
        [np.geomspace(0.5, 250, 1800), np.geomspace(2e-3, 1, 1800)],
    )
    marginals = on_grid(lambda rate, seen: counts.sum() * np.log(rate * seen) - 7 * rate * seen, priors, axes)
    return Problem(model, pd.DataFrame({"time": times, "y": counts}), marginals)


def saturation():
    """A curve that has not yet levelled off, so that its height and its half-way point can grow together."""
    times, counts = np.arange(1, 7), np.array([9, 22, 27, 31, 44, 47])
    priors = {"top": "lognormal(4, 1.2)", "half": "log_uniform(0.01, 1000)"}
    model, data = regression(priors, {"y": "poisson(top * time / (half + time))"}, {"y": counts})

    def log_likelihood(top, half):
        return sum(poisson([y], top * t / (half + t)) for t, y in zip(times, counts, strict=True))

    axes = [np.geomspace(15, 2e4, 2200), np.geomspace(0.01, 1000, 2200)]
    return Problem(model, data, on_grid(log_likelihood, [lognormal(4, 1.2), stats.loguniform(0.01, 1000)], axes))


DESIGNED_ON = {
    "deaths": deaths,
    "ridge": partial(ridge, True),
    "ridge, noiseless": partial(ridge, False),
    "period": partial(period, 7, 2, 100, 200),
    "banana": partial(bananas, 1),
    "funnel of 10": partial(funnel, [0.9, -0.3, 0.2, 1.4, 0.1, 0.6, -0.6, 0.5], 0.5, False),
    "long tail": long_tail,
    "bounds": bounds,
    "plateau": plateau,
    "two modes": partial(squares, [1.5]),
    "four modes": partial(squares, [0.5, -1]),
    "vague priors": vague,
    "regression of 12": partial(linear, np.ones(12), False),
    "random walk": random_walk,
    "ring": ring,
    "product": product,
    "three bananas": partial(bananas, 3),
    "noisy funnel of 6": partial(funnel, [0.3, -0.8, 0.9, 0.4], 0.4, True),
}
HELD_OUT = {
    "another period": partial(period, 11.3, 3, 50, 120),
    "two decays": two_decays,
    "thinned arrivals": thinned_arrivals,
    "autoregression": autoregression,
    "saturation": saturation,
    "noisy regression of 7": partial(linear, np.logspace(-3, 3, 7), True),
    "two ridges": partial(ridges, [[21, 17, 25, 19, 22], [4, 9, 6, 7, 3, 8]]),
    "wave": wave,
    "noisy funnel of 8": partial(funnel, [1.1, 0.2, -0.5, 0.7, 1.6, 0.4], 0.3, True),
}
PROBLEMS = DESIGNED_ON | HELD_OUT
