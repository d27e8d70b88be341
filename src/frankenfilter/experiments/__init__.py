"""The paper's five experiments. Each has a `run(lab)` that turns settings and a seed into tables."""

from collections.abc import Callable

from . import death, deer, dimerisation, lotka_volterra, records, sde
from .lab import Lab, Tables

EXPERIMENTS: dict[str, Callable[..., Tables]] = {
    "death": death.run,
    "dimerisation": dimerisation.run,
    "lotka_volterra": lotka_volterra.run,
    "sde": sde.run,
    "deer": deer.run,
}


def perform(name: str, lab: Lab, **options: object) -> records.Record:
    before = lab.cpu_seconds
    tables = EXPERIMENTS[name](lab, **options)
    settings = {"iterations": lab.iterations, "replicates": lab.replicates, "seed": lab.seed}
    return records.make(
        tables, **settings, cpu_seconds=round(lab.cpu_seconds - before, 1), peak_megabytes=lab.peak_megabytes
    )
