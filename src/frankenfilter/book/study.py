"""What the experiments' chapters share: a run made now, beside the record of a full-length one."""

import html
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from IPython.display import HTML, display

from .. import experiments
from ..experiments import records
from ..experiments.lab import Lab
from ..support.errors import whole
from .chapter import begin, check

LEVEL = records.LEVEL / len(experiments.EXPERIMENTS)  # each chapter's share of the book's false alarms
_APART = 2**32  # added to a quick run's seed, or it would only repeat the start of the record


class Study(NamedTuple):
    """At the paper's scale the two are one run."""

    record: records.Record
    fresh: records.Record


def study(name: str, scale: str, iterations: object, replicates: object, seed: object, **options: object) -> Study:
    """Run an experiment, and say on the page what its two sets of results are. Lengths apply to the quick scale."""
    seed = whole("seed", seed, least=0)
    if begin(scale):
        record = fresh = experiments.perform_in_full(name, seed, None, None, **options)
    else:
        lab = Lab(
            whole("iterations", iterations, least=100),
            whole("replicates", replicates, least=20),
            seed + _APART,
            workers=1,
        )
        record, fresh = records.load(name), experiments.perform(name, lab, **options)
    length = "the paper's length" if name in experiments.PAPER else "full length"
    notes = [f"<strong>The record</strong> is a stored run at {length}: {_origin(record)}"]
    if fresh is not record:
        notes.append(f"<strong>The quick run</strong> is the same code, run as this page was built: {_origin(fresh)}")
    display(HTML(f'<div class="claim">{"<br>".join(notes)}</div>'))
    return Study(record, fresh)


def _origin(record: records.Record) -> str:
    run = record.run
    if "evidence" in record.tables:
        length = f"{record.tables['evidence']['samples'].max():,} importance samples a model"
    elif "chains" in record.tables:
        length = f"{run['iterations']:,} iterations a chain"
    else:
        length = f"{run['replicates']:,} replicates"
    commit = f", at commit {run['commit'][:8]}" if run["commit"] else ""
    return html.escape(f"{length}, in {run['cpu_seconds']:,.0f} CPU seconds on {run['processor']}{commit}.")


def against_record(results: Study, chains: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """Fail the build unless the quick run's posterior means agree with the record's, and give both.

    `chains` names, for each data set, the well-mixed runs with one target whose means are averaged. A short
    chain underrates its own error and has a rougher proposal, so its error is taken to be at least twice the
    record's, scaled to its length.
    """
    named = pd.DataFrame([(data, run) for data, runs in chains.items() for run in runs], columns=["data", "run"])
    record, fresh = (named.merge(part.tables["posteriors"]) for part in results)
    check(len(record.drop_duplicates(["data", "run"])) == len(named), "the record has every named chain")
    both = record.merge(fresh, on=["data", "run", "parameter"], suffixes=("", "_quick"))
    check(set(both["data"]) == set(chains), "the quick run has a named chain for each data set")
    stretch = 2 * np.sqrt(results.record.run["iterations"] / results.fresh.run["iterations"])
    both["mcse_quick"] = np.fmax(both["mcse_quick"], stretch * both["mcse"])

    def error(errors: pd.Series) -> float:
        return float(np.linalg.norm(errors)) / len(errors)

    columns = {
        "record": ("mean", "mean"),
        "record error": ("mcse", error),
        "quick run": ("mean_quick", "mean"),
        "quick error": ("mcse_quick", error),
    }
    pooled = both.groupby(["data", "parameter"], sort=False).agg(**columns)
    errors = np.hypot(pooled["record error"], pooled["quick error"])
    pooled["agree"] = records.agree(pooled["record"], pooled["quick run"], errors, LEVEL)
    check(pooled["agree"], f"the quick run agrees with the record:\n{pooled}")
    return pooled
