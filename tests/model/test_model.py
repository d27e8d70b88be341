import contextlib
import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import death

import frankenfilter as ff
from frankenfilter.model.expressions import Name, evaluate, linear_form, named, parse

BASE = death().to_dict()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2**2", -4),
        ("2^-1", 0.5),
        ("8 / 2 / 2 - 1 - 1", 0),
        ("max(1, 3, 2) * (1e1 + .5)", 31.5),
        ("exp(log(sqrt(4)))", 2),
    ],
)
def test_arithmetic(text, value):
    assert evaluate(parse(text), {}) == pytest.approx(value)


TEXTS = st.recursive(
    st.sampled_from(["a", "b", "2.0", "0.5"]),
    lambda inner: st.builds("{}{}{}".format, inner, st.sampled_from("+-*/"), inner) | inner.map("(-{})".format),
    max_leaves=8,
)


@given(TEXTS)
def test_expressions_mean_what_they_do_in_python(text):
    values = {"a": math.pi, "b": -math.e}
    with contextlib.suppress(ZeroDivisionError):
        expected = pytest.approx(eval(text, {}, values), abs=1e-9)
        assert evaluate(parse(text), named(values)) == expected
        if form := linear_form(parse(text)):
            assert sum(c * (values[key.name] if key else 1) for key, c in form.items()) == expected


def test_linear_forms():
    assert linear_form(parse("(a + 2 * b) / 2 - 3")) == {Name("a"): 0.5, Name("b"): 1, None: -3}
    assert linear_form(parse("a * b")) is None


def test_any_name_will_do():
    parameters = {"lambda": 9, "gamma": 9, "N": 1, "exp": 1, "β": 1, "self": 1}
    model = ff.Model(["E -> I @ lambda * E * exp(exp) * β", "I -> 0 @ gamma * I / N"], {"E": 5.0, "I": 0}, parameters)
    assert ff.simulate(model.with_values(self=2), [9], seed=1)[["E", "I"]].sum(axis=None) == 0


def test_numbers_as_people_write_them():
    assert {death().with_values(k=k).values["k"] for k in (1e4, "1e4", 10000)} == {10_000}
    assert death().with_values(k="0.20") == death().with_values(k=0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"reactions": ["X -> 0 @ gama * X"], "parameters": {"gamma": 1}},
            "reaction 1.*'gama'.*Did you mean 'gamma'",
        ),
        ({"parameters": {"k": {"by_group": False}}}, "a value, a prior or both"),
        ({"reactions": ["X -> 0 @ k * t"]}, "write `time`"),
        ({"reactions": ["X -> 0 @ k * time"]}, "time needs a step"),
        ({"reactions": ["X -> 0"]}, "one -> and one @"),
        ({"reactions": ["X <-> 0 @ k"]}, "Write two"),
        ({"reactions": ["X -> Y @ k"]}, r"'Y' is not listed in \[initial\]"),
        ({"reactions": ["X -> 0 @ k X"]}, r"write every product with \*"),
        ({"reactions": ["X -> 0 @ __import__('os')"]}, "is not a function"),
        ({"reactions": ["a: X -> 0 @ count(a)"]}, r"only in \[observe\]"),
        ({"reactions": ["a: X -> 0 @ k", "a: X -> 0 @ k"]}, "also named 'a'"),
        ({"reactions": ["X -> 0 @ " + "(" * 99 + "k" + ")" * 99]}, "may nest 40 deep"),
        ({"reactions": ["X -> 0 @ " + "k+" * 999 + "k"]}, "may hold 600"),
        ({"reactions": ["X -> 0 @ k"] * 201}, "1 to 200"),
        ({"initial": {"X": 2.5}}, r"\[initial\] X.*whole number"),
        ({"initial": {"X": -1}}, r"\[initial\] X.*from 0"),
        ({"initial": {"X": 10**16}}, r"\[initial\] X.*1e\+15"),
        ({"initial": {"X": "normal(5, 1)"}}, "does not give whole counts"),
        ({"initial": {"X": "Y", "Y": "X"}}, "needs"),
        ({"parameters": {"k": 1, "X": 1}}, "stands in both"),
        ({"parameters": {"k": 1, "chain": 1}}, "already a column"),
        ({"parameters": {"k": "gamma(1, 1)"}}, "to fit it, write"),
        ({"parameters": {"k": {"valeu": 1}}}, "Did you mean 'value'"),
        ({"parameters": {"k": {"prior": "gamma(shape=1, scale=1)"}}}, r"no argument 'scale'.*rate="),
        ({"parameters": {"k": {"prior": "gamma(1, -1)"}}}, "needs shape > 0 and rate > 0"),
        ({"parameters": {"k": {"prior": "poisson(1)"}}}, "continuous"),
        ({"parameters": {"k": {"prior": "normal(k, 1)"}}}, "cannot depend on a fitted"),
        ({"observe": {"y": "poison(X)"}}, "Did you mean 'poisson'"),
        ({"observe": {"y": "beta(1, X)"}}, "priors only"),
        ({"observe": {"y": "count(deaths)"}}, "Did you mean 'death'"),
        ({"observe": {"y": "binomial(X)"}}, "lacks 'p'"),
        ({"derived": {"z": "X"}}, r"\[derived\] z.*not known here"),
        ({"simulator": {"method": "tau_leap", "step": 1}}, "Did you mean 'tau-leap'"),
        ({"simulator": {"method": "langevin"}}, "needs a step"),
        ({"simulator": {"step": 1}}, "takes no step"),
        ({"data": {"start": {"a": 1}}}, "needs groups"),
        ({"data": {"time": "y"}}, "two jobs"),
        ({"format": 2}, "Upgrade"),
    ],
)
def test_a_bad_model_is_refused_with_its_place_and_cure(change, message):
    with pytest.raises(ff.InputError, match=message):
        ff.Model(**BASE | change)


PIECES = st.lists(st.sampled_from([*"Xk02()+-*/^,=@:. ", "->", "min", "count", "death", "gamma", "1e9"])).map("".join)
JUNK = st.recursive(
    PIECES | st.floats() | st.integers() | st.booleans() | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["X", "k", "y", "value", "prior", "method", "step", "start", "covariates"]),
            inner,
            max_size=2,
        )
    ),
    max_leaves=4,
)


@settings(max_examples=600)
@given(st.sampled_from(list(BASE)), JUNK | PIECES.map(lambda text: [f"death: X -> 0 @ {text}"]))
def test_any_junk_gives_a_model_or_an_input_error(key, junk):
    with contextlib.suppress(ff.InputError):
        model = ff.Model(**BASE | {key: junk})
        assert ff.Model(**model.to_dict()) == model


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_the_same_model_as_its_python(tmp_path, encoding):
    text = (
        '# décès\r\nreactions = ["death: X -> 0 @ k * X"]\r\ninitial.X =\xa010\r\nparameters.k = 0.1\r\nobserve.y = "X"'
    )
    (tmp_path / "m.toml").write_bytes(text.encode(encoding))
    assert ff.load_model(tmp_path / "m.toml") == death() == pickle.loads(pickle.dumps(death()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("reactions = [X]", "not valid TOML.*line 1"),
        ("[intial]", "Did you mean 'initial'"),
        ("#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=["syntax", "typo", "size"],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(ff.InputError, match=f"m.toml: .*{message}"):
        ff.load_model(tmp_path / "m.toml")
