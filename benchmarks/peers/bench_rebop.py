"""rebop: W3, as whole paths and restarted at each observation."""

import common as c
import numpy as np
import rebop


def network(counter):
    n = ["N"] if counter else []
    g = rebop.Gillespie()
    g.add_reaction(c.RATES[0], ["A"], ["A", "A", *n])
    g.add_reaction(c.RATES[1], ["A", "B"], ["B", "B", *n])
    g.add_reaction(c.RATES[2], ["B"], n)
    return g


def paths(g):
    rng = np.random.default_rng(1)
    return [g.run({"A": 50, "B": 50}, tmax=20, nb_steps=20, rng=rng) for _ in range(1000)]


def restarts(g):
    """What a filter asks for: one unit interval from each particle's own state."""
    rng = np.random.default_rng(1)
    starts = np.maximum(np.rint(c.LV), 1).astype(int).tolist() * 50
    return [g.run({"A": a, "B": b}, tmax=1, nb_steps=1, rng=rng) for a, b in starts]


def core_paths(g):
    """The compiled core alone (not a documented API), without the xarray wrapper."""
    g.gillespie.set_init({"A": 50, "B": 50})
    return [g.gillespie.run(20, 20, params={}, seed=i)[1] for i in range(1000)]


def last(result, name):
    return int(np.asarray(result[name])[-1])


if __name__ == "__main__":
    plain = network(False)
    for name, run in (("W3", paths), ("W3-core", core_paths), ("W3-restart", restarts)):
        s, out, _ = c.best(lambda: run(plain))
        counted = run(network(True))  # the same seeds, so the same paths
        assert all(last(x, "A") == last(y, "A") for x, y in zip(out, counted, strict=False))
        events = sum(last(x, "N") for x in counted)
        c.report("rebop", name, s, "event", events, events=events)
