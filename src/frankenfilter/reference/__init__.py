"""The paper's Algorithms 1-4 in plain Python, for reading, for checking the engine, and for any Markov process.

A process is two functions. `initial()` draws a state. `step(state, t)` moves it to observation t = 0, 1, ...
and gives the new state, its weight and its success. There are `observations` of them. `success` is the target,
`min_sims` the floor and `max_sims` the cap, and each algorithm gives its estimate of the likelihood. All that the
algorithms leave to chance goes through `choose(weights)`, which gives an index with probability in proportion to its
weight. `chooser` makes one from a `seed`; `outcomes` instead follows every choice in turn, for an exact distribution.

The simulators carry a reaction network across one interval of this `duration`, some in a number of equal `steps`.
They give the last state. `x` is an array of the species' counts, `hazards(x)` gives
each reaction's rate, column r of `changes` is what reaction r adds to x, and `rng` is a NumPy Generator. `bridge` and
`landing` steer tau-leap paths towards the observation `seen @ x == y`, and give the last state and its weight.
`forced_landing` does so for a jump process, given how often some reactions must fire.

`extensions` holds the five extensions that the paper sketches.

Estimates are products, not logs, so that they stay exact when the weights are Fractions.
"""

from . import extensions
from .algorithms import Step, alive_threshold, basic_one_step, frankenfilter, general_one_step, legland_oudjane, mean
from .enumeration import Choose, Number, chooser, expectation, outcomes
from .proposals import bridge, bridge_multipliers, forced_landing, landing
from .simulators import binomial_leap, cut_back, gillespie, langevin, tau_leap

__all__ = [
    "Choose",
    "Number",
    "Step",
    "alive_threshold",
    "basic_one_step",
    "binomial_leap",
    "bridge",
    "bridge_multipliers",
    "chooser",
    "cut_back",
    "expectation",
    "extensions",
    "forced_landing",
    "frankenfilter",
    "general_one_step",
    "gillespie",
    "landing",
    "langevin",
    "legland_oudjane",
    "mean",
    "outcomes",
    "tau_leap",
]
