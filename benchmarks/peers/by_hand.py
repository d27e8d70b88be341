"""More filters written by hand in scalar numba: London measles, the boarding-school flu and the Ricker map."""

import math

import numpy as np
from numba import njit

DAY, DEATH = 1 / 365.25, 0.02


@njit(inline="always")
def resampled(rng, state, weights):
    """Systematic resampling."""
    n, new = len(weights), np.empty_like(state)
    spacing, offset, j, reached = weights.sum() / n, rng.random(), 0, weights[0]
    for i in range(n):
        while reached < (i + offset) * spacing and j < n - 1:
            j += 1
            reached += weights[j]
        for k in range(state.shape[1]):
            new[i, k] = state[j, k]
    return new


def measles_schedule(data):
    """Each day's transmission rate a head, and its expected recruits. The filter gets these for nothing."""
    part = (data["time"][0] - 7 * DAY + DAY * np.arange(7 * len(data))) % 1
    terms = [(7, 100), (115, 199), (252, 300), (308, 356)]
    school = np.any([(low <= 365.25 * part) & (365.25 * part <= high) for low, high in terms], axis=0)
    beta = 56.8 * np.where(school, 1 + 0.554 * 0.2411 / 0.7589, 1 - 0.554) * -math.expm1(-30.42 * DAY) / DAY
    population, births = (np.repeat(data[name].to_numpy(), 7) for name in ("pop", "birthrate"))
    return beta / population, births * ((1 - 0.557) * DAY + 0.557 * (np.abs(part - 251 / 365) < DAY / 2))


@njit
def leave(rng, count, rate):
    gone = rng.binomial(count, -math.expm1(-(rate + DEATH) * DAY))
    return gone - rng.binomial(gone, DEATH / (rate + DEATH)), gone


@njit
def measles(rng, betas, recruits, cases, n):
    state, weights, total = np.empty((n, 3), np.int64), np.empty(n), 0.0
    state[:] = np.array([100754, 175, 174])
    for row, y in enumerate(cases):
        for j in range(n):
            s, e, i = state[j]
            count = 0
            for k in range(7 * row, 7 * row + 7):
                noise = rng.gamma(DAY / 0.0878**2, 0.0878**2) / DAY
                infected, left_s = leave(rng, s, betas[k] * (i + 2.9) ** 0.976 * noise)
                onsets, left_e = leave(rng, e, 28.9)
                removed, left_i = leave(rng, i, 30.4)
                s, e, i = s + rng.poisson(recruits[k]) - left_s, e + infected - left_e, i + onsets - left_i
                count += removed
            state[j] = s, e, i
            mean = 0.488 * count
            scale = math.sqrt(2 * mean * (1 - 0.488 + 0.116**2 * mean)) + 1e-18
            below = math.erfc((mean - y + 0.5) / scale) if y > 0 else 0.0
            weights[j] = (math.erfc((mean - y - 0.5) / scale) - below) / 2 + 1e-18
        total += math.log(weights.mean())
        state = resampled(rng, state, weights)
    return total


@njit(error_model="numpy")
def flu(rng, beta, gamma, delta, counts, n):
    state, weights, total = np.empty((n, 3)), np.empty(n), 0.0
    state[:] = np.array([762.0, 1.0, 0.0])
    for y in counts:
        constant = math.lgamma(y + 1)
        for j in range(n):
            s, i, b, left = state[j, 0], state[j, 1], state[j, 2], 1.0
            while i + b > 0:
                first = beta / 763 * s * i
                second = first + gamma * i
                rate = second + delta * b
                left -= rng.standard_exponential() / rate
                if left < 0:
                    break
                pick = rate * rng.random()
                if pick < first:
                    s, i = s - 1, i + 1
                elif pick < second:
                    i, b = i - 1, b + 1
                else:
                    b -= 1
            state[j, 0], state[j, 1], state[j, 2] = s, i, b
            weights[j] = math.exp(y * math.log(b + 1e-5) - b - 1e-5 - constant)
        if weights.sum() == 0:
            return -math.inf
        total += math.log(weights.mean())
        state = resampled(rng, state, weights)
    return total


@njit
def ricker_initial(x, theta, rng):
    x[0] = 7.0


@njit
def ricker_step(x, theta, start, end, rng):
    x[0] = theta[0] * x[0] * math.exp(rng.normal(0.0, theta[1]) - x[0])


@njit
def ricker_log_density(y, x, theta, time):
    mean = theta[2] * x[0]
    return y[0] * math.log(mean) - mean - math.lgamma(y[0] + 1)


@njit(error_model="numpy")
def ricker(rng, theta, counts, n):
    """The same arithmetic as the three functions above, written out in one loop."""
    state, weights, total = np.full((n, 1), 7.0), np.empty(n), 0.0
    for y in counts:
        for j in range(n):
            state[j, 0] = theta[0] * state[j, 0] * math.exp(rng.normal(0.0, theta[1]) - state[j, 0])
            mean = theta[2] * state[j, 0]
            weights[j] = math.exp(y * math.log(mean) - mean - math.lgamma(y + 1))
        total += math.log(weights.mean())
        state = resampled(rng, state, weights)
    return total
