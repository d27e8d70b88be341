import math
from collections import Counter
from fractions import Fraction as F
from functools import cache, partial
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frankenfilter import reference
from frankenfilter.reference import expectation, mean, outcomes
from frankenfilter.reference import extensions as ex
from frankenfilter.reference.extensions import Simulation

COIN = [7, 3], [Simulation(0, 0, 0), Simulation(0, 1, 1)]
GRADED = [5, 3, 2], [Simulation(0, 0, 0, 1), Simulation(0, 1, F(1, 2), 3), Simulation(0, 3, F(3, 2), 2)]
AMOUNT = st.fractions(0, 2, max_denominator=2)
LAW = st.tuples(
    st.just([2, 1]), st.lists(st.builds(Simulation, st.just(0), AMOUNT, AMOUNT, AMOUNT), min_size=2, max_size=2)
)
TARGET = st.fractions(F(1, 2), 4, max_denominator=2)


def moment(law, estimate, power=1):
    odds, values = law
    return expectation(lambda choose: estimate(lambda: values[choose(odds)]) ** power)


def truth(law):
    return moment(law, lambda sample: F(sample().weight))


def ratio(law, estimate):
    return float(moment(law, estimate) / truth(law))


def average(simulations):
    return mean([one.weight for one in simulations])


# A hidden chain. From state i, a simulation misses, ends in state 0 or ends in state 1 with the chances MOVE[i].
MOVE = np.array([[F(1, 2), F(1, 3), F(1, 6)], [F(1, 8), F(1, 8), F(3, 4)]])
STEERED, FIT = [F(1, 4), F(1, 2), F(1, 4)], np.array([F(1, 2), 1])


def hidden(kind, choose):
    def step(old, _):
        way = choose(STEERED if kind == "bridge" else MOVE[old])
        weight = (way > 0) * {"exact": 1, "bridge": MOVE[old, way] / STEERED[way], "noisy": FIT[way - 1]}[kind]
        return way - 1, weight, weight if kind == "noisy" else int(way > 0), 1 + way

    return lambda: 0, step


def chain_ratio(kind, rules):
    match = MOVE[:, 1:] * (FIT if kind == "noisy" else 1)
    estimate = expectation(lambda choose: ex.series(*hidden(kind, choose), rules, choose))
    return estimate / np.linalg.matrix_power(match, len(rules))[0].sum()


@given(
    st.sampled_from(["exact", "bridge", "noisy"]), TARGET, st.integers(0, 5), st.integers(5, 12), st.integers(0, 999)
)
def test_equal_targets_are_algorithm_4(kind, success, floor, cap, seed):
    one, other = reference.chooser(seed), reference.chooser(seed)
    initial, step = hidden(kind, one)
    expected = reference.frankenfilter(initial, lambda *at: step(*at)[:3], 4, success, floor, cap, one)
    assert ex.series(*hidden(kind, other), ex.by_row([success] * 4, floor, cap), other) == expected


@pytest.mark.parametrize(
    ("kind", "rules"),
    [
        ("noisy", ex.by_row([F(3, 2), 1], 0, 3)),
        ("exact", [partial(ex.all_successes, success=2, min_sims=0, max_sims=3)] * 2),
        ("bridge", [partial(ex.all_successes, success=2, min_sims=2, max_sims=3), *ex.by_row([2], 0, 2)]),
        ("noisy", [partial(ex.budgeted, success=2, budget=3, min_sims=0, max_sims=math.inf)] * 2),
        ("noisy", [partial(ex.batched, success=1, size=2, min_sims=0, max_sims=4), *ex.by_row([1], 0, 1)]),
        ("noisy", [partial(ex.whole_batches, success=1, size=2, min_sims=2, max_sims=4), *ex.by_row([1], 0, 1)]),
    ],
)
def test_each_rule_is_unbiased_on_a_hidden_chain(kind, rules):
    assert chain_ratio(kind, rules) == 1


def test_a_target_may_not_peek_at_its_own_interval():
    def peeking(sample):
        first = [sample(), sample()]
        success = 2 if any(one.success for one in first) else 4
        return ex.standard(lambda: first.pop(0) if first else sample(), success, 2, 8).estimate

    assert ratio(COIN, peeking) == pytest.approx(1.098, abs=5e-4)


def test_graded_successes_may_not_all_join_the_pool():
    assert (
        chain_ratio("noisy", [partial(ex.all_successes, success=2, min_sims=0, max_sims=3), *ex.by_row([1], 0, 1)]) > 1
    )


@settings(max_examples=40)
@given(LAW, TARGET, TARGET, st.integers(0, 6), st.integers(1, 6))
def test_a_budget_is_unbiased_for_any_law(law, success, budget, floor, cap):
    assert moment(law, lambda sample: ex.budgeted(sample, success, budget, min(floor, cap), cap).estimate) == truth(law)


def test_the_wrong_readings_of_the_budget_are_biased():
    def late(sample):
        """Totals that run to m - 1 see a crossing late, and so drop the simulation after it."""
        made = ex.budgeted(sample, 2, 6, 1, 6).made
        return average(made)

    def overspent(sample):
        made, kept, _ = ex.budgeted(sample, 2, 6, 1, 6)
        return average(kept if sum(one.success for one in made) >= 2 else made)

    assert [ratio(GRADED, late), ratio(GRADED, overspent)] == pytest.approx([1.167, 1.039], abs=5e-4)
    assert (
        max(len(made) for _, (made, *_) in outcomes(lambda c: ex.budgeted(lambda: GRADED[1][c([1, 1])], 9, 4, 0, 9)))
        == 4
    )


@settings(max_examples=40)
@given(LAW, TARGET, st.integers(1, 3), st.integers(0, 5), st.integers(1, 5))
def test_batches_are_unbiased_for_any_law(law, success, size, floor, cap):
    floor = min(floor, cap)
    assert moment(law, lambda sample: ex.whole_batches(sample, success, size, floor, cap).estimate) == truth(law)
    serial = moment(law, lambda sample: ex.standard(sample, success, floor, cap).estimate, 2)
    assert moment(law, lambda sample: ex.batched(sample, success, size, floor, cap).estimate, 2) == serial


def test_only_cutting_or_dropping_the_last_batch_is_unbiased():
    def keeping(dropped, sample):
        made, kept, _ = ex.batched(sample, 3, 3, 3, 9)
        return average(made[: len(made) - dropped * (len(kept) < len(made))])

    assert [ratio(COIN, partial(keeping, dropped)) for dropped in (0, 1)] == pytest.approx([1.104, 1.079], abs=5e-4)
    for rule, variance in [(ex.whole_batches, 0.482), (ex.batched, 0.401)]:
        second = moment(COIN, lambda sample, rule=rule: rule(sample, 3, 3, 3, 9).estimate, 2)
        assert second / truth(COIN) ** 2 - 1 == pytest.approx(variance, abs=5e-4)


# Two rows. A key is three tosses of a fair coin, and the parameter says what weight each side has.
WEIGHTS, KEYS = [(0, 1), (1, F(1, 2))], list(product((0, 1), repeat=3))


@cache
def density(point, keys):
    rows = [iter([Simulation(0, WEIGHTS[point][side], WEIGHTS[point][side]) for side in key]) for key in keys]
    return math.prod(ex.standard(row.__next__, F(3, 2), 0, 3).estimate for row in rows)


@pytest.mark.parametrize("worst_row", [False, True])
def test_correlated_pmmh_keeps_the_posterior_unless_the_estimate_picks_the_rows(worst_row):
    before = {state: mass for state in product((0, 1), product(KEYS, repeat=2)) if (mass := density(*state))}
    assert sum(mass for (point, _), mass in before.items() if point) / sum(before.values()) == F(9, 13)
    after = Counter()
    for (point, keys), mass in before.items():

        def step(choose, point=point, keys=keys):
            rigged = [int(density(point, keys[1:]) < density(point, keys[:1]))] * worst_row

            def pick(weights):
                return rigged.pop() if rigged else choose(weights)

            return ex.correlated_step(point, keys, density, lambda x: 1 - x, lambda: KEYS[choose([1] * 8)], 1, pick)

        for chance, state in outcomes(step):
            assert sum(old != new for old, new in zip(keys, state[1], strict=True)) <= 1
            after[state] += mass * chance
    assert (after == before) != worst_row
