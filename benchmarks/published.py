"""Likelihoods, and one posterior, that others have published, from ordinary model files."""

import argparse

import outside
import pandas as pd

import frankenfilter as ff
from frankenfilter.book import records

PARTICLES, REPLICATES = 10_000, 10


def rows(folder):
    for name, value, error, source in outside.PUBLISHED:
        model, data = ff.load_model(outside.MODELS / f"{name}.toml"), outside.DATA[name](folder)
        ours = ff.replicate_likelihood(model, data, ff.Bootstrap(PARTICLES), replicates=REPLICATES, seed=1)
        yield name, "log-likelihood", value, error, ours.log_mean_likelihood, ours.standard_error, source
    summary = ff.fit(ff.load_model(outside.MODELS / "tristan.toml"), outside.DATA["tristan"](folder), seed=1).summary()
    for name, known in outside.TRISTAN.items():
        yield "tristan", f"mean of {name}", *known, *summary.loc[name, ["mean", "mcse"]], "the R package fitR"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, metavar="FOLDER")
    parser.add_argument("--record", action="store_true")
    options = parser.parse_args()
    columns = ["model", "quantity", "published", "published_error", "ours", "our_error", "source"]
    table = pd.DataFrame(rows(options.data), columns=columns)
    print(table.to_string(index=False))
    if options.record:
        record = records.make({"answers": table}, particles=PARTICLES, replicates=REPLICATES)
        records.save(record, records.folder_of("published"))
