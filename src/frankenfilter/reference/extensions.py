"""The five extensions that the paper sketches, each in a form that is unbiased.

Four of them change only the *rule* of one interval. A rule calls `sample()` for each simulation that it wants, and
gives an `Interval`. `series` is Algorithm 4 with a rule for each observation. The fifth changes the sampler.
The arguments are as in `reference`, and `rules` and `targets` have one entry for each observation.
"""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from .algorithms import mean
from .enumeration import Choose, Number, T


class Simulation(NamedTuple):
    state: Any
    weight: Number
    success: Number
    cost: Number = 1


class Interval(NamedTuple):
    made: list[Simulation]
    kept: list[Simulation]  # those that the estimate averages
    pool: list[Simulation]  # those that the next interval draws its ancestors from

    @property
    def estimate(self) -> Number:
        return mean([one.weight for one in self.kept])


Sample = Callable[[], Simulation]
Rule = Callable[[Sample], Interval]


def series(
    initial: Callable[[], T], step: Callable[[T, int], Sequence[Any]], rules: Iterable[Rule], choose: Choose
) -> Number:
    """Algorithm 4, with a rule for each observation. `step` may give a cost after the success."""

    def sample(t: int, pool: list[Simulation]) -> Simulation:
        parent = pool[choose([one.weight for one in pool])].state if t else initial()
        return Simulation(*step(parent, t))

    estimate = Fraction(1)
    pool: list[Simulation] = []
    for t, rule in enumerate(rules):
        interval = rule(partial(sample, t, pool))
        estimate, pool = estimate * interval.estimate, interval.pool
        if not estimate:
            break
    return estimate


def standard(sample: Sample, success: Number, min_sims: int, max_sims: float) -> Interval:
    """The Frankenfilter's own rule."""
    made: list[Simulation] = []
    floor, total = max(min_sims, 1), 0
    while len(made) < floor or (len(made) < max_sims and total < success):
        made.append(sample())
        total += made[-1].success
    kept = made[:-1] if len(made) > floor and total >= success else made
    return Interval(made, kept, pool=kept)


def by_row(targets: Iterable[Number], min_sims: int, max_sims: float) -> list[Rule]:
    """A rule for each observation, with a target of its own."""
    return [partial(standard, success=s, min_sims=min_sims, max_sims=max_sims) for s in targets]


def all_successes(sample: Sample, success: int, min_sims: int, max_sims: float) -> Interval:
    """The crossing simulation joins the pool. Success must be 0 or 1, and a failure must have no weight."""
    made, kept, _ = standard(sample, success, min_sims, max_sims)
    return Interval(made, kept, pool=made)


def budgeted(sample: Sample, success: Number, budget: Number, min_sims: int, max_sims: float) -> Interval:
    """Stop also when the costs add up to the budget. The simulation that crosses either limit is dropped."""
    made: list[Simulation] = []
    floor, total, spent, crossed = max(min_sims, 1), 0, 0, False
    while len(made) < floor or (len(made) < max_sims and not crossed):
        made.append(sample())
        total, spent = total + made[-1].success, spent + made[-1].cost
        crossed = total >= success or spent >= budget
    kept = made[:-1] if len(made) > floor and crossed else made
    return Interval(made, kept, pool=kept)


def batched(sample: Sample, success: Number, size: int, min_sims: int, max_sims: float) -> Interval:
    """Simulate `size` at a time, then read them in order and stop where the standard rule would."""
    made: list[Simulation] = []
    while len(made) < min_sims or (len(made) < max_sims and sum(one.success for one in made) < success):
        made += [sample() for _ in range(size)]
    _, kept, pool = standard(iter(made).__next__, success, min_sims, max_sims)
    return Interval(made, kept, pool)


def whole_batches(sample: Sample, success: Number, size: int, min_sims: int, max_sims: float) -> Interval:
    """Drop the whole batch that meets the target, unless the floor needs it. The size must be fixed in advance."""
    made = batched(sample, success, size, min_sims, max_sims).made
    crossed = len(made) - size >= max(min_sims, 1) and sum(one.success for one in made) >= success
    kept = made[:-size] if crossed else made
    return Interval(made, kept, pool=kept)


def correlated_step(
    point: T,
    keys: Sequence[Any],
    density: Callable[[T, tuple[Any, ...]], Number],
    propose: Callable[[T], T],
    new_key: Callable[[], Any],
    refreshed: int,
    choose: Choose,
) -> tuple[T, tuple[Any, ...]]:
    """One step of PMMH that proposes new keys for only `refreshed` neighbouring rows.

    A row's key fixes all its simulations, whether they are run or not. `density` is the prior times
    the estimate that those keys give, and `propose` is symmetric.
    """
    rows, first = len(keys), choose([1] * len(keys))
    new_keys = tuple(new_key() if (t - first) % rows < refreshed else keys[t] for t in range(rows))
    new_point = propose(point)
    old, new = density(point, tuple(keys)), density(new_point, new_keys)
    accepted = choose([max(old - new, 0), new])
    return (new_point, new_keys) if accepted else (point, tuple(keys))
