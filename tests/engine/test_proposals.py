"""What every proposal in the table must do, under each simulator that it serves."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT, SIR, Z, compiled, errors_from, examples_in

import frankenfilter as ff
from frankenfilter.engine.loop import StoppingRule
from frankenfilter.engine.proposals import PROPOSALS

DATA = pd.DataFrame({"time": [0.5, 1], "S": [8, np.nan], "I": [3, 3]})
SIMULATORS = {"gillespie": {}, "tau-leap": {"method": "tau-leap", "step": 0.25}}
CASES = [(name, method) for name, kind in PROPOSALS.items() for method in kind.methods or SIMULATORS]


def epidemic(method):
    return ff.Model(*SIR, {"S": "S", "I": "I"}, simulator=SIMULATORS[method])


def errors_of(proposal, method):
    truth = ff.estimate_likelihood(epidemic(method), DATA, ff.Exact()).log_likelihood
    return errors_from(truth, epidemic(method), DATA, ff.Frankenfilter(8, 0, 60, proposal), 10_000)


@pytest.mark.parametrize(("proposal", "method"), CASES)
def test_a_proposal_is_unbiased_with_a_tight_cap_and_a_missing_value(proposal, method):
    assert abs(errors_of(proposal, method)) < Z


@pytest.mark.parametrize(("proposal", "method"), CASES)
def test_the_block_width_changes_no_bit_of_a_proposal(proposal, method):
    model, rule = epidemic(method), StoppingRule(20.0, 0, 999)
    wide, narrow = (compiled(model, DATA, rule, proposal=proposal, lanes=lanes) for lanes in (None, 4))
    values = np.array(model.point())
    assert [wide(values, key) for key in range(9)] == [narrow(values, key) for key in range(9)]


def test_the_architecture_pages_example_is_unbiased_and_is_biased_without_its_weight(monkeypatch):
    [code] = examples_in(ROOT / "book" / "architecture.md", "python")
    for name, text in {"weighed": code, "unweighed": re.sub(r"\+= .*", "+= 0.0", code)}.items():
        exec(text.replace('"doubled"', repr(name)), scope := {"__package__": "frankenfilter.engine.proposals"})
        monkeypatch.setitem(PROPOSALS, name, scope["Doubled"])
    assert abs(errors_of("weighed", "tau-leap")) < Z < abs(errors_of("unweighed", "tau-leap"))
    with pytest.raises(ff.InputError, match=r'needs .* "tau-leap", not gillespie'):
        errors_of("weighed", "gillespie")
