"""The tracer does what NumPy would, or raises while tracing. It never gives another answer in silence."""

import math
import operator
from types import SimpleNamespace

import numpy as np
import pytest
from support import death, on_lanes, series

import frankenfilter as ff
from frankenfilter.engine import simulators
from frankenfilter.engine.codegen import maths
from frankenfilter.engine.codegen.flow import counting, loop, when
from frankenfilter.engine.codegen.lanes import where
from frankenfilter.engine.codegen.storage import Cell, Grid
from frankenfilter.engine.kernel import filter_kernel
from frankenfilter.engine.layout import Fate

REALS = [x.ravel() for x in np.meshgrid(*[[-3, -0.5, 0, 2, 5, np.inf, np.nan]] * 2)]
WHOLES = [x.ravel() for x in np.meshgrid(*[[-9, -1, 0, 1, 2, 12]] * 2)]
COMPARISONS = [operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge]
ON_WHOLES = [
    *COMPARISONS,
    *(operator.add, operator.sub, operator.mul, operator.and_, operator.or_, operator.xor),
    *(lambda a, b: -a, lambda a, b: ~a, lambda a, b: abs(a), lambda a, b: a >> 1, lambda a, b: a << 2),
    *(lambda a, b: 3 - a, lambda a, b: 5 ^ a, lambda a, b: a * 2.0, lambda a, b: (a > 0) == (b > 0)),
]


@pytest.mark.parametrize("compare", COMPARISONS)
def test_real_lanes_compare_as_numpy_does_on_either_side(compare):
    for function in (compare, lambda a, b: compare(a, 0), lambda a, b: compare(np.float64(2), b)):
        ours = on_lanes(lambda _, a, b, function=function: function(a, b).to_float())(*REALS)
        np.testing.assert_array_equal(ours, function(*REALS))


@pytest.mark.parametrize("function", ON_WHOLES)
def test_whole_lanes_compute_as_numpy_does(function):
    ours = on_lanes(lambda _, a, b: function(a.to_int(), b.to_int()).to_float())(*WHOLES)
    np.testing.assert_array_equal(ours, function(*WHOLES))


def test_a_choice_between_truth_values_is_a_truth_value():
    ours = on_lanes(lambda _, a, b: (where(a > 0, True, False) & (b > 0)).to_float())(*WHOLES)
    np.testing.assert_array_equal(ours, (WHOLES[0] > 0) & (WHOLES[1] > 0))


def carried_without_a_cell(a, b):
    total = a
    with counting(3):
        total = total + b
    return total + 0


def chosen_without_a_cell(a, b):
    result = 0.0
    with when(a > 0):
        result = b
    return result + 0


def never_left(a, b):
    with loop():
        Cell(a)


MISTAKES = {
    "whole lanes times a half": lambda a, b: a.to_int() * 0.5,
    "whole lanes against a half": lambda a, b: a.to_int() < 2.5,
    "whole lanes or a half": lambda a, b: where(a > 0, a.to_int(), 0.5),
    "whole lanes divided": lambda a, b: a.to_int() / 2,
    "whole and real lanes": lambda a, b: a.to_int() + b,
    "the root of whole lanes": lambda a, b: maths.sqrt(a.to_int()),
    "the log of whole lanes": lambda a, b: maths.log(a.to_int()),
    "truth values added": lambda a, b: (a > 0) + (b > 0),
    "truth values ordered": lambda a, b: (a > 0) < (b > 0),
    "a truth value and a number": lambda a, b: (a > 0) & 2,
    "& binding before <": lambda a, b: a > 0 & b,
    "~ of a real": lambda a, b: ~a,
    "if": lambda a, b: a if a > 0 else b,
    "and": lambda a, b: a > 0 and b > 0,
    "a chain of comparisons": lambda a, b: 0 < a < 1,
    "min": lambda a, b: min(a, b),
    "in": lambda a, b: a in (0, 1),
    "math": lambda a, b: math.exp(a),
    "NumPy": lambda a, b: np.exp(a),
    "a real condition": lambda a, b: where(a, 1.0, 2.0),
    "a cell compared": lambda a, b: Cell(a) == 0,
    "a cell compared with lanes": lambda a, b: a == Cell(b),
    "a cell as a condition": lambda a, b: a if Cell(a > 0) else b,
    "a half put in a whole cell": lambda a, b: setattr(Cell(a.to_int()), "value", 0.5),
    "lanes put in a shared cell": lambda a, b: Cell(a, shared=True),
    "a grid iterated": lambda a, b: list(Grid(2, 2)),
    "a variable carried round a loop": carried_without_a_cell,
    "a variable set in a branch": chosen_without_a_cell,
    "a loop with no way out": never_left,
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_raises_while_tracing(mistake):
    def traced(_, a, b):
        MISTAKES[mistake](a, b)
        return a

    with pytest.raises(TypeError):
        on_lanes(traced)


@pytest.mark.parametrize("compare", [operator.eq, operator.ne])
def test_a_block_ends_just_the_paths_that_meet_the_condition(compare, monkeypatch):
    def ending(block, _):
        block.end(compare(block.values()[0], 0), Fate.DEAD)

    monkeypatch.setitem(simulators.SIMULATORS, "gillespie", ending)
    monkeypatch.setattr("frankenfilter.filtering.estimator.filter_kernel", filter_kernel.__wrapped__)
    estimator = ff.Estimator(death(0, "discrete_uniform(0, 1)"), series(np.nan), ff.Bootstrap(50))
    [(survivors, _)] = estimator.particles([], 1)
    assert 0 < len(survivors) < 50
    assert not compare(survivors, 0).any()


def carried_in_a_list(_, a, b):
    held = [a]
    with counting(3):
        held[0] = held[0] + b
    return held[0]


def carried_in_an_attribute(_, a, b):
    held = SimpleNamespace(total=a)
    with counting(3):
        held.total += b
    return held.total


@pytest.mark.parametrize(
    "function",
    [
        carried_in_a_list,
        carried_in_an_attribute,
        lambda _, a, b: a**2,
        lambda _, a, b: np.mean(a),
        lambda _, a, b: (a.to_int() << 64).to_float(),
        lambda _, a, b: (a.to_int() < 2**63).to_float(),
        lambda _, a, b: setattr(Cell(a), "val", b),
    ],
)
def test_what_would_quietly_do_something_else_is_an_error(function):
    with pytest.raises((TypeError, AttributeError), match=r"Cell|power|NumPy|63"):
        on_lanes(function)
