"""pypomp: W1, W2 and W4, jitted, with vectorised transitions.

JAX's default is single precision; set JAX_ENABLE_X64=1 for double.
"""

import common as c
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp as pp

BITS = 64 if jax.config.jax_enable_x64 else 32


@pp.vectorized
def death_gillespie(X_, theta_, key, covars, t, dt):
    def event(carry):
        x, clock, key = carry
        key, sub = jax.random.split(key)
        clock += jax.random.exponential(sub, x.shape) / (theta_["rate"] * x)
        return x - (clock < dt), clock, key

    start = (X_["x"], jnp.zeros_like(X_["x"]), key)
    return {"x": jax.lax.while_loop(lambda s: jnp.any(s[1] < dt), event, start)[0]}


def death(times=np.arange(1.0, 51), y=c.DEATH, rate=0.01):
    return pp.Pomp(
        ys=pd.DataFrame({"y": y}, index=times),
        theta=pp.PompParameters({"rate": rate}),
        statenames=["x"],
        t0=0.0,
        nstep=1,
        rproc=death_gillespie,
        rinit=lambda theta_, key, covars, t0: {"x": 100.0},
        dmeas=lambda Y_, X_, theta_, covars, t: jnp.where(Y_["y"] == X_["x"], 0.0, -jnp.inf),
        dprior=lambda theta_: 10 * jnp.log(theta_["rate"]) - 1000 * theta_["rate"],
        par_trans=pp.ParTrans(
            to_est=lambda p: {"rate": jnp.log(p["rate"])}, from_est=lambda p: {"rate": jnp.exp(p["rate"])}
        ),
    )


def hazards(X_, theta_, dt):
    a, b = X_["a"], X_["b"]
    return theta_["k1"] * a * dt, theta_["k2"] * a * b * dt, theta_["k3"] * b * dt


def tau_leap(poisson):
    @pp.vectorized
    def step(X_, theta_, key, covars, t, dt):
        n1, n2, n3 = poisson(key, jnp.stack(hazards(X_, theta_, dt)))
        return {"a": jnp.maximum(X_["a"] + n1 - n2, 0), "b": jnp.maximum(X_["b"] + n2 - n3, 0)}

    return step


@pp.vectorized
def euler_maruyama(X_, theta_, key, covars, t, dt):
    h1, h2, h3 = hazards(X_, theta_, dt)
    z = jax.random.normal(key, (2, h1.size))
    l11 = jnp.sqrt(h1 + h2 + 1e-12)
    l21 = -h2 / l11
    l22 = jnp.sqrt(jnp.maximum(h2 + h3 - l21 * l21, 0))
    return {
        "a": jnp.maximum(X_["a"] + h1 - h2 + l11 * z[0], 0),
        "b": jnp.maximum(X_["b"] + h2 - h3 + l21 * z[0] + l22 * z[1], 0),
    }


def gaussian(Y_, X_, theta_, covars, t):
    return -((Y_["y1"] - X_["a"]) ** 2 + (Y_["y2"] - X_["b"]) ** 2) / 200 - np.log(200 * np.pi)


def lotka_volterra(step, times=np.arange(1.0, 21), y=c.LV):
    return pp.Pomp(
        ys=pd.DataFrame(y, columns=["y1", "y2"], index=times),
        theta=pp.PompParameters(dict(zip(("k1", "k2", "k3"), c.RATES, strict=False))),
        statenames=["a", "b"],
        t0=0.0,
        nstep=10,
        rproc=step,
        dmeas=gaussian,
        rinit=lambda theta_, key, covars, t0: {"a": 50.0, "b": 50.0},
    )


def logliks(model, n, seed=1, reps=1):
    model.pfilter(J=n, key=jax.random.key(seed), reps=reps)
    return np.ravel(model.results_history[-1].logLiks)


def loglik(model, n, seed=1):
    return float(logliks(model, n, seed)[0])


def pmmh(model, iterations):
    model.pmcmc(J=400, M=iterations, proposal=pp.MVNDiagRW({"rate": 0.25}), key=jax.random.key(1))
    return model.results_history[-1]


if __name__ == "__main__":
    m = death()
    s, _, first = c.best(lambda: [loglik(m, 400, i) for i in range(50)])
    c.report("pypomp", "W1-filter-single-call", s, "filter", 50, bits=BITS, compile_seconds=first - s)
    s, ll, first = c.best(lambda: logliks(m, 400, reps=200))
    c.report("pypomp", "W1-filter", s, "filter", 200, loglik=c.log_mean_exp(ll), bits=BITS, compile_seconds=first - s)
    s, _, first = c.best(lambda: pmmh(m, 1000))
    c.report("pypomp", "W1-pmmh", s, "iteration", 1000, bits=BITS, compile_seconds=first - s)
    for name, step in (("W2", tau_leap(jax.random.poisson)), ("W4", euler_maruyama)):
        m = lotka_volterra(step)
        s, ll, first = c.best(lambda: loglik(m, 10_000))
        c.report("pypomp", name, s, "particle-step", c.LV_STEPS, loglik=ll, bits=BITS, compile_seconds=first - s)
