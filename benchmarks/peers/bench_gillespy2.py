"""GillesPy2's C++ SSA solver: W3, as whole paths and restarted at each observation."""

import common as c
import gillespy2 as g2
import numpy as np


def solver(counter, end):
    m = g2.Model(name="lv")
    n = {"N": 1} if counter else {}
    m.add_species(
        [
            g2.Species(name=k, initial_value=v, mode="discrete")
            for k, v in {"A": 50, "B": 50, **dict.fromkeys(n, 0)}.items()
        ]
    )
    m.add_parameter([g2.Parameter(name=f"k{i}", expression=k) for i, k in enumerate(c.RATES)])
    sides = [({"A": 1}, {"A": 2}), ({"A": 1, "B": 1}, {"B": 2}), ({"B": 1}, {})]
    m.add_reaction(
        [
            g2.Reaction(name=f"r{i}", reactants=left, products=right | n, rate=f"k{i}")
            for i, (left, right) in enumerate(sides)
        ]
    )
    m.timespan(g2.TimeSpan(np.linspace(0, end, end + 1)))
    return g2.SSACSolver(model=m, variable=True)


def paths(s):
    return list(s.run(number_of_trajectories=1000, seed=1))


def restarts(s):
    """What a filter asks for: one unit interval from each particle's own state."""
    starts = np.maximum(np.rint(c.LV), 1).astype(int).tolist() * 5
    return [s.run(variables={"A": a, "B": b}, seed=i + 1)[0] for i, (a, b) in enumerate(starts)]


if __name__ == "__main__":
    for name, run, end in (("W3", paths, 20), ("W3-restart", restarts, 1)):
        build, plain = c.timed(lambda: solver(False, end))
        s, out, first = c.best(lambda: run(plain))
        counted = run(solver(True, end))  # the same seeds, so the same paths
        assert all(x["A"][-1] == y["A"][-1] for x, y in zip(out, counted, strict=False))
        events = sum(int(x["N"][-1]) for x in counted)
        c.report("gillespy2", name, s, "event", events, events=events, compile_seconds=build + first - s)
