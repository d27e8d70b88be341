"""particles: W1, W2 and W4, with transitions vectorised in NumPy."""

import common as c
import numpy as np
import particles
from particles import distributions as dists
from particles import mcmc
from particles import state_space_models as ssm

rng = np.random.default_rng(1)
np.random.seed(1)  # particles resamples from the global stream


def death_gillespie(x, rate):
    x = x.copy()
    live = np.flatnonzero(x > 0)
    clock = np.zeros(live.size)
    while live.size:
        clock += rng.standard_exponential(live.size) / (rate * x[live])
        fired = clock < 1
        live, clock = live[fired], clock[fired]
        x[live] -= 1
        left = x[live] > 0
        live, clock = live[left], clock[left]
    return x


def tau_leap(x):
    a, b = x[:, 0], x[:, 1]
    k1, k2, k3 = (0.1 * k for k in c.RATES)
    for _ in range(10):
        n1, n2, n3 = rng.poisson(k1 * a), rng.poisson(k2 * a * b), rng.poisson(k3 * b)
        a, b = np.maximum(a + n1 - n2, 0), np.maximum(b + n2 - n3, 0)
    return np.column_stack((a, b))


def euler_maruyama(x):
    a, b = x[:, 0], x[:, 1]
    k1, k2, k3 = (0.1 * k for k in c.RATES)
    for _ in range(10):
        h1, h2, h3 = k1 * a, k2 * a * b, k3 * b
        z = rng.standard_normal((2, a.size))
        l11 = np.sqrt(h1 + h2 + 1e-12)
        l21 = -h2 / l11
        l22 = np.sqrt(np.maximum(h2 + h3 - l21 * l21, 0))
        a = np.maximum(a + h1 - h2 + l11 * z[0], 0)
        b = np.maximum(b + h2 - h3 + l21 * z[0] + l22 * z[1], 0)
    return np.column_stack((a, b))


class Simulated(dists.ProbDist):
    """A distribution that can only be sampled."""

    def __init__(self, draw):
        self.draw = draw

    def rvs(self, size=None):
        return self.draw(size)


class Death(ssm.StateSpaceModel):
    default_params = {"log_rate": np.log(0.01)}

    def PX0(self):
        return Simulated(lambda n: death_gillespie(np.full(n, 100.0), np.exp(self.log_rate)))

    def PX(self, t, xp):
        return Simulated(lambda n: death_gillespie(xp, np.exp(self.log_rate)))

    def PY(self, t, xp, x):
        return dists.Dirac(loc=x)


class LotkaVolterra(particles.FeynmanKac):
    def __init__(self, advance, data=c.LV):
        super().__init__(len(data))
        self.advance, self.data = advance, data

    def M0(self, N):
        return self.advance(np.full((N, 2), 50.0))

    def M(self, t, xp):
        return self.advance(xp)

    def logG(self, t, xp, x):
        y1, y2 = self.data[t]
        return -((x[:, 0] - y1) ** 2 + (x[:, 1] - y2) ** 2) / 200 - np.log(200 * np.pi)


def loglik(fk, n):
    smc = particles.SMC(fk=fk, N=n, ESSrmin=1.0, collect="off")
    smc.run()
    return smc.logLt


def pmmh(iterations, start=0.01, data=c.DEATH):
    prior = dists.StructDist({"log_rate": dists.LogD(dists.Gamma(a=10, b=1000))})
    theta0 = np.array([(np.log(start),)], dtype=prior.dtype)
    return mcmc.PMMH(
        ssm_cls=Death,
        prior=prior,
        data=data,
        Nx=400,
        niter=iterations,
        theta0=theta0,
        adaptive=False,
        rw_cov=np.array([[0.25**2]]),
        smc_options={"ESSrmin": 1.0},
    )


if __name__ == "__main__":
    fk = ssm.Bootstrap(ssm=Death(), data=c.DEATH)
    s, ll, _ = c.best(lambda: [loglik(fk, 400) for _ in range(200)])
    c.report(
        "particles",
        "W1-filter",
        s,
        "filter",
        200,
        loglik=c.log_mean_exp(np.where(np.isnan(ll), -np.inf, ll)),
        nan_runs=np.isnan(ll).sum(),
    )
    s, _, _ = c.best(lambda: pmmh(200).run())
    c.report("particles", "W1-pmmh", s, "iteration", 200)
    for name, advance in (("W2", tau_leap), ("W4", euler_maruyama)):
        s, ll, _ = c.best(lambda: loglik(LotkaVolterra(advance), 10_000))
        c.report("particles", name, s, "particle-step", c.LV_STEPS, loglik=ll)
