"""Small models with known answers, and the statistical checks that the tests share."""

import ctypes
import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from llvmlite import ir
from scipy import stats

import frankenfilter as ff
from frankenfilter.data import read_observations
from frankenfilter.engine.codegen import flow, lanes
from frankenfilter.engine.codegen.compiler import compile_module
from frankenfilter.engine.codegen.random import Stream
from frankenfilter.engine.codegen.storage import Cell, Memory
from frankenfilter.engine.compiled_filter import CompiledFilter
from frankenfilter.engine.kernel import filter_kernel
from frankenfilter.fitting.diagnostics import summarise

ROOT = Path(__file__).parents[1]
SITE = Path(os.environ.get("SITE", ROOT / "_build" / "html")).resolve()  # the built book
MARKUP = (
    r"\{(?:glue|doc|cite|ref|eq|numref|prf)[\w:]*\}|```+\{|(?m:^:::)"  # what Sphinx would read, and Jupyter would not
)
Z = 4.5  # standard errors; a correct test then fails with probability 7e-6

# A small epidemic, and ways of seeing it at times 1, 2 and 3 that a steered proposal must get right.
SIR = ["in: S + I -> 2 I @ 0.1 * S * I", "I -> R @ 0.5 * I"], {"S": 9, "I": 2, "R": 0}, {"N": 11, "w": 2, "big": 1e9}
LINEAR_OBSERVATIONS = [
    ({"S": "S", "I": "I", "R": "R"}, {"S": [7, np.nan, 5], "I": [3, 2, 0], "R": [1, np.nan, 6]}),  # tied, then extinct
    ({"y": "count(in)", "z": "poisson(I)"}, {"y": [3, np.nan, 1], "z": [2, 4, np.nan]}),
    ({"y": "N - S - w * I", "z": "S * I"}, {"y": [-2, 1, 2], "z": [21, np.nan, np.nan]}),
    ({"total": "S + I + R", "y": "R / 2"}, {"total": [11, 11, 11], "y": [0, 1, 1.5]}),
]


def compiled(model, data, rule, rows=None, **kernel_options):
    """The engine itself, beneath the filters' settings."""
    kernel = filter_kernel(model.network, **kernel_options)
    return CompiledFilter(model, read_observations(model, data), kernel, rule, rows=rows)


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is others' data, and is not here")
    return path


def interruptible(*words):
    """A command of ours that gets a Ctrl-C when its input is closed. Windows cannot send that signal to one process."""
    code = (
        "import os, signal, sys, threading; from frankenfilter.cli import main\n"
        "threading.Thread(target=lambda: os.read(0, 1) or signal.raise_signal(signal.SIGINT), daemon=True).start()\n"
        "sys.exit(main())"
    )
    return [sys.executable, "-c", code, *words]


def examples_in(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def open_code(notebook):
    """The code that a chapter's page shows, as one script."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    shown = [c for c in cells if c["cell_type"] == "code" and "hide-input" not in c["metadata"].get("tags", [])]
    return "\n".join("".join(cell["source"]) for cell in shown)


def assert_reads_as_a_chapter(notebook):
    """Convert an executed notebook as nbconvert does, and give the number of its figures."""
    from bs4 import BeautifulSoup
    from nbconvert import HTMLExporter

    html, _ = HTMLExporter(template_name="basic", exclude_input=True).from_filename(str(notebook))
    page = BeautifulSoup(html, "html.parser")
    assert not page.select(".output_text, .output_stream, .output_error, .output_stderr"), "raw output"
    figures = page.select(".output_png")
    for figure in figures:
        assert figure.img["src"].startswith("data:image/png")
        assert figure.find_next(class_="output_subarea").select_one("p"), "a figure has no caption"
    for element in page.select("script, style, pre, code"):
        element.decompose()
    prose = re.sub(r"\$\$.*?\$\$|\$.*?\$", "", page.get_text(), flags=re.S)
    assert not re.findall(rf"{MARKUP}|\*\*|\]\(|\\[a-z]{{3,}}|\bnan\b", prose)
    return len(figures)


def death(rate=0.1, start=10, observe="X", prior=None, **more):
    k = rate if prior is None else {"value": rate, "prior": prior}
    return ff.Model(["death: X -> 0 @ k * X"], {"X": start}, {"k": k}, {"y": observe}, **more)


def arrivals(rate=2, observe="count(arrival)", **more):
    return ff.Model(["arrival: 0 -> X @ k"], {"X": 0}, {"k": rate}, {"y": observe}, **more)


def lotka_volterra(method="gillespie", observe=None):
    return ff.Model(
        ["A -> 2 A @ a * A", "A + B -> 2 B @ b * A * B", "B -> 0 @ c * B"],
        {"A": 50, "B": 50},
        {"a": 0.5, "b": 0.0025, "c": 0.3},
        observe or {"A": "A", "B": "B"},
        simulator={"method": method} | ({} if method == "gillespie" else {"step": 0.1}),
    )


def series(*values, times=None, **columns):
    times = np.arange(1, len(values) + 1) if times is None else times
    return pd.DataFrame({"time": times, "y": np.array(values, float), **columns})


def kalman(data, drift):
    """The log-likelihood of a Brownian motion with a drift, from normal(0, 1), that is seen with an sd of 0.7."""
    mean, variance, before, total = 0.0, 1.0, 0.0, 0.0
    for time, y in data.dropna()[["time", "y"]].to_numpy():
        mean, variance, before = mean + drift * (time - before), variance + time - before, time
        total += stats.norm.logpdf(y, mean, np.sqrt(variance + 0.49))
        gain = variance / (variance + 0.49)
        mean, variance = mean + gain * (y - mean), variance * (1 - gain)
    return total


def errors_from(truth, model, data, filter, replicates=4000, seed=1):
    """How many standard errors the mean estimate is from exp(truth). It insists on enough precision to matter."""
    logs = ff.replicate_likelihood(model, data, filter, replicates=replicates, seed=seed).log_likelihoods
    ratios = np.exp(logs - truth)
    error = ratios.std(ddof=1) / np.sqrt(len(ratios))
    assert 0 < error < 0.04
    return (ratios.mean() - 1) / error


def assert_unbiased(truth, model, data, filter=None, replicates=4000):
    filter = filter or ff.Frankenfilter(success=20, max_sims=500)
    assert abs(errors_from(truth, model, data, filter, replicates)) < Z


def assert_posterior(fit, name, mean, sd, rounding=0.0):
    draws = fit.draws.assign(spread=(fit.draws[name] - mean) ** 2 / (2 * sd))
    summary = summarise(draws, [name, "spread"])
    assert (abs(summary["mean"] - [mean, sd / 2]) < Z * summary["mcse"] + rounding).all()
    assert summary["mcse"][name] < 0.06 * sd


def assert_drawn_from(draws, law, bins=40):
    """A chi-squared test on bins of about equal probability, with finer ones in each tail."""
    levels = np.concatenate([[1e-4, 1e-3], np.arange(1, bins) / bins, [1 - 1e-3, 1 - 1e-4]])
    edges = np.unique(law.ppf(levels))
    edges = edges[np.minimum(law.sf(edges), law.cdf(edges)) * len(draws) > 5]
    expected = np.diff([0, *law.cdf(edges), 1]) * len(draws)
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    assert len(edges)
    assert stats.chisquare(observed, expected).pvalue > 1e-5


def on_lanes(function, width=16):
    """Compile `function(stream, a, b)` on lanes, to be called as `run(a, b, key)` on arrays."""
    module, doubles = ir.Module(), lanes.FLOAT.as_pointer()
    signature = ir.FunctionType(ir.VoidType(), [doubles, doubles, doubles, lanes.INT, lanes.INT])
    with flow.define(module, "test", signature, width) as traced:
        a, b, out = map(Memory, traced.args[:3])
        size, key = map(lanes.Lanes, traced.args[3:])
        done = Cell(lanes.constant(0, lanes.INT), shared=True)
        with flow.loop() as go_on:
            stream = Stream.keyed(key, lanes.constant(0, lanes.INT), lanes.lane_numbers() + done.value)
            result = function(stream, (a + done.value).read_block(), (b + done.value).read_block())
            (out + done.value).write_block(result)
            done.value += width
            go_on(done.value < size)
        lanes.builder().ret_void()
    compiled = compile_module(module, "test")

    def run(a, b=0.0, key=1):
        a, b = np.broadcast_arrays(np.array(a, float), np.array(b, float))
        arrays = [np.resize(x, len(a) + width) for x in (a, b, a)]
        call = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)(compiled.address)
        call(*(x.ctypes.data for x in arrays), len(a), key)
        return arrays[2][: len(a)]

    return run
