"""A bootstrap filter written by hand in plain numba, with no library: W1 to W4."""

import common as c
import numpy as np
from numba import njit


@njit(inline="always")
def death(rng, a, b, k):
    s = 0.0
    while a > 0:
        s += rng.standard_exponential() / (k[0] * a)
        if s > 1:
            break
        a -= 1
    return a, b, 0


@njit(inline="always")
def tau_leap(rng, a, b, k):
    for _ in range(10):
        n1 = rng.poisson(0.1 * k[0] * a)
        n2 = rng.poisson(0.1 * k[1] * a * b)
        n3 = rng.poisson(0.1 * k[2] * b)
        a, b = max(a + n1 - n2, 0.0), max(b + n2 - n3, 0.0)
    return a, b, 10


@njit(inline="always")
def gillespie(rng, a, b, k):
    s, n = 0.0, 0
    while True:
        h1, h2 = k[0] * a, k[1] * a * b
        h = h1 + h2 + k[2] * b
        if h <= 0:
            break
        s += rng.standard_exponential() / h
        if s > 1:
            break
        u = h * rng.random()
        if u < h1:
            a += 1
        elif u < h1 + h2:
            a, b = a - 1, b + 1
        else:
            b -= 1
        n += 1
    return a, b, n


@njit(inline="always")
def euler_maruyama(rng, a, b, k):
    for _ in range(10):
        h1, h2, h3 = 0.1 * k[0] * a, 0.1 * k[1] * a * b, 0.1 * k[2] * b
        z1, z2 = rng.standard_normal(), rng.standard_normal()
        l11 = np.sqrt(h1 + h2 + 1e-12)
        l21 = -h2 / l11
        l22 = np.sqrt(max(h2 + h3 - l21 * l21, 0.0))
        a, b = max(a + h1 - h2 + l11 * z1, 0.0), max(b + h2 - h3 + l21 * z1 + l22 * z2, 0.0)
    return a, b, 10


def make_filter(advance, x0, exact):
    @njit(error_model="numpy")
    def run(rng, k, y, n):
        x, new, w = np.full((n, 2), x0), np.empty((n, 2)), np.empty(n)
        loglik, work = 0.0, 0
        for t in range(len(y)):
            for i in range(n):
                a, b, steps = advance(rng, x[i, 0], x[i, 1], k)
                new[i, 0], new[i, 1] = a, b
                work += steps
                if exact:
                    w[i] = a == y[t, 0]
                else:
                    w[i] = np.exp(-((a - y[t, 0]) ** 2 + (b - y[t, 1]) ** 2) / 200) / (200 * np.pi)
            total = w.sum()
            if total == 0:
                return -np.inf, work
            loglik += np.log(total / n)
            u, j, reached = rng.random(), 0, w[0]
            for i in range(n):  # systematic resampling
                while reached < (i + u) * total / n and j < n - 1:
                    j += 1
                    reached += w[j]
                x[i, 0], x[i, 1] = new[j, 0], new[j, 1]
        return loglik, work

    return run


def pmmh(run, y, iterations):
    rng = np.random.default_rng(1)
    rate, target = 0.01, -np.inf
    for _ in range(iterations):
        new = rate * np.exp(0.25 * rng.standard_normal())
        value = run(rng, (new,), y, 400)[0] + 10 * np.log(new) - 1000 * new
        if np.log(rng.random()) + target < value:
            rate, target = new, value


@njit(error_model="numpy")
def paths(rng, k):
    out, events = np.empty((1000, 20, 2)), 0
    for i in range(1000):
        a, b = 50.0, 50.0
        for t in range(20):
            a, b, n = gillespie(rng, a, b, k)
            out[i, t, 0], out[i, t, 1] = a, b
            events += n
    return out, events


if __name__ == "__main__":
    rng, y = np.random.default_rng(1), c.DEATH[:, None].copy()
    f = make_filter(death, 100.0, True)
    s, ll, first = c.best(lambda: [f(rng, (0.01,), y, 400)[0] for _ in range(2000)])
    c.report("numba", "W1-filter", s, "filter", 2000, loglik=c.log_mean_exp(ll), compile_seconds=first - s)
    s, _, _ = c.best(lambda: pmmh(f, y, 2000))
    c.report("numba", "W1-pmmh", s, "iteration", 2000)
    s, (_, events), _ = c.best(lambda: paths(np.random.default_rng(1), c.RATES))
    c.report("numba", "W3", s, "event", events, events=events)
    for name, advance, n, unit in (
        ("W2", tau_leap, 10_000, "particle-step"),
        ("W3-filter", gillespie, 1000, "event"),
        ("W4", euler_maruyama, 10_000, "particle-step"),
    ):
        f = make_filter(advance, 50.0, False)
        s, (ll, work), first = c.best(lambda: f(np.random.default_rng(1), c.RATES, c.LV, n))
        c.report("numba", name, s, unit, work, loglik=ll, compile_seconds=first - s)
