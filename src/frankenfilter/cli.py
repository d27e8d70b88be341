"""The `frankenfilter` command: argument parsing and printing only."""

import argparse
import atexit
import gc
import io
import json
import math
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, fields
from importlib.metadata import version
from typing import Any

from . import examples
from .api.fit import fit
from .api.likelihood import replicate_likelihood
from .engine.proposals import PROPOSALS
from .filtering.filters import FILTERS, Filter
from .filtering.results import Replicates
from .filtering.simulation import simulate
from .fitting import evidence
from .model import Model, load_model
from .results.fit import SAMPLES, load_fit
from .results.folder import dispensable
from .support import seeds
from .support.errors import FrankenfilterWarning, InputError, SimulationError, located, shown, warn
from .support.files import to_csv
from .support.jobs import discard, say

_SETTINGS = {
    "success": ("S", "the success to gather for each observation, or a list with one for each: 9,9,4"),
    "min_sims": ("N", "the fewest simulations for each observation"),
    "max_sims": ("N", "the most simulations for each observation"),
    "particles": ("N", "the bootstrap filter's simulations for each observation"),
    "proposal": ("|".join(PROPOSALS), "how paths are proposed"),
}
_SET_HELP = {
    "book": "give this parameter to each notebook that has it",
    "simulate": "change a parameter's value (repeat it for several)",
    "loglik": "change a parameter's value (repeat it for several)",
    "fit": "change a constant, or the starting value of a fitted parameter (repeat it for several)",
    "predict": "change a parameter from the last row on, in forecasts (repeat it for several)",
}


def _flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _assignments(options: argparse.Namespace, flag: str = "set") -> dict[str, Any]:
    values = {}
    for assignment in getattr(options, flag):
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--{flag} {shown(assignment)}: write it as name=value.")
        values[name.strip()] = value
    return values


def _model(options: argparse.Namespace) -> Model:
    model = load_model(options.model)
    for name, value in _assignments(options).items():
        with located(f"--set {shown(f'{name}={value}')}"):
            model = model.with_values(**{name: value})
    return model


def _given_seed(options: argparse.Namespace) -> Any:
    return int(options.seed) if str(options.seed).isdecimal() else options.seed


def _seed(options: argparse.Namespace) -> int:
    """The given seed, or else a new one, which is reported."""
    seed = seeds.resolve(_given_seed(options))
    if options.seed is None:
        say(f"seed: {seed}")
    return seed


def _times(options: argparse.Namespace) -> list[str] | None:
    return None if options.times is None else options.times.split(",")


def _filter(options: argparse.Namespace) -> Filter | None:
    kind = FILTERS[options.filter or "franken"]
    given = {name: value for name in _SETTINGS if (value := getattr(options, name)) is not None}
    if options.filter is None and not given:
        return None
    if unknown := sorted(given.keys() - {field.name for field in fields(kind)}):
        name = unknown[0]
        takers = [key for key, other in FILTERS.items() if name in {field.name for field in fields(other)}]
        raise InputError(f"--filter {kind.name} takes no {_flag(name)}. Drop it, or use --filter {takers[0]}.")
    return kind(**given)


def _report(measures: dict[str, float], options: argparse.Namespace) -> None:
    if options.json:
        print(json.dumps({name: value if math.isfinite(value) else None for name, value in measures.items()}))
    else:
        print(*(f"{name:<20} {value:.8g}" for name, value in measures.items()), sep="\n")


def _book(options: argparse.Namespace) -> None:
    from .book.build import build  # it needs the `book` extra

    settings = {name: getattr(options, name) for name in ("scale", "workers", "seed", "scheduler")}
    print(build(options.out, options.chapters, assignments=options.set, say=say, **settings))


def _example(options: argparse.Namespace) -> None:
    if options.name is None:
        for name, line in examples.names().items():
            print(f"{name:<14} {line}")
    else:
        print(*examples.write(options.name, options.folder or options.name), sep="\n")


def _simulate(options: argparse.Namespace) -> None:
    model = _model(options)
    if options.prior and (drawn := [name for name in _assignments(options) if name in model.priors]):
        raise InputError(f"--prior draws {drawn[0]}, so --set would do nothing. To hold it fixed, remove its prior.")
    settings = {name: getattr(options, name) for name in ("like", "replicates", "prior")}
    paths = simulate(model, _times(options), seed=_seed(options), **settings)
    sys.stdout.write(to_csv(paths))


def _loglik(options: argparse.Namespace) -> None:
    arguments = (_model(options), options.data, _filter(options))
    try:
        result = replicate_likelihood(*arguments, replicates=options.replicates, seed=_seed(options), progress=True)
    except KeyboardInterrupt as interrupt:
        if so_far := getattr(interrupt, "replicates", None):
            _report_replicates(so_far, options)
        raise
    _report_replicates(result, options)


def _report_replicates(result: Replicates, options: argparse.Namespace) -> None:
    say(f"used: {result.filter.flags()} --replicates {len(result.log_likelihoods)}")
    if result.doubt:
        warn(result.doubt)
    if result.lost_mass:
        say(f"truncation dropped a probability of {result.lost_mass:.1e}")
    if result.explanation:
        say(f"{result.zero_share:.1%} of the estimates were zero: {result.explanation}")
    _report(result.measures(), options)


def _fit(options: argparse.Namespace) -> None:
    names = ("iterations", "warmup", "chains", "refresh", "workers", "scheduler", "out", "resume")
    settings = {name: getattr(options, name) for name in names}
    result = fit(_model(options), options.data, _filter(options), seed=_given_seed(options), **settings)
    with dispensable("the summary could not be shown"):
        summary = result.summary().reset_index()
        print(summary.to_string(index=False, float_format="{:.4g}".format))


def _predict(options: argparse.Namespace) -> None:
    if options.set and options.replicate:
        raise InputError("--replicate takes its parameters from the fit. Drop --set, or use simulate.")
    result = load_fit(options.folder)
    settings = {"samples": options.samples, "seed": _given_seed(options), "show": _assignments(options, "show")}
    if not options.replicate:
        table = result.predict(_times(options), like=options.like, values=_assignments(options), **settings)
    elif options.times is None and options.like is None:
        table = result.replicate(**settings)
    else:
        raise InputError("--replicate uses the data's own times. Drop --times and --like.")
    sys.stdout.write(to_csv(table))


def _evidence(options: argparse.Namespace) -> None:
    result = load_fit(options.folder).evidence(samples=options.samples, seed=_seed(options), workers=options.workers)
    _report(asdict(result), options)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="frankenfilter", description="Fit Markov processes to counts.")
    parser.add_argument("--version", action="version", version=version("frankenfilter"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[[argparse.Namespace], None], purpose: str, *files: str) -> Callable[..., object]:
        sub = commands.add_parser(run.__name__.lstrip("_"), help=purpose, description=purpose, allow_abbrev=False)
        sub.set_defaults(run=run)
        for file in files:
            sub.add_argument(
                file, metavar=file.upper(), help="a TOML file" if file == "model" else "a CSV or .xlsx file"
            )
        sub.add_argument("--seed", metavar="N", help="the same seed gives the same result")
        if change := _SET_HELP.get(run.__name__.lstrip("_")):
            sub.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=change)
        if "data" in files:
            group = sub.add_argument_group("filter", "What is not given is tuned, and reported.")
            group.add_argument("--filter", choices=FILTERS, help="default: franken")
            for name, (metavar, meaning) in _SETTINGS.items():
                group.add_argument(_flag(name), metavar=metavar, help=meaning)
        return sub.add_argument

    add = command(_book, "run the notebooks and render the book")
    add("chapters", nargs="*", metavar="CHAPTER", help="run only these")
    add("--scale", choices=("quick", "paper"), default="quick", help="how long the runs are (default: quick)")
    add("--out", metavar="DIR", default="_build/html", help="default: _build/html")
    add("--workers", metavar="N", help="default: one a core")
    add("--scheduler", metavar="ADDRESS", help="run the full-length experiments on this Dask cluster")

    add = command(_example, "write an example's model.toml and data.csv, or list the examples")
    add("name", nargs="?", metavar="NAME")
    add("folder", nargs="?", metavar="DIR", help="default: NAME")

    add = command(_simulate, "simulate paths and observations, as CSV", "model")
    add("--times", metavar="1,2,3", help="numbers, or dates if the model's start is one")
    add("--like", metavar="DATA", help="take the times, groups and covariates from this file")
    add("--replicates", metavar="N", default=1, help="default: 1")
    add("--prior", action="store_true", help="draw each replicate's parameters from their priors")

    add = command(_loglik, "estimate the likelihood at the model's values", "model", "data")
    add("--replicates", metavar="N", help="default: 100 of a given filter, and else until the error is 0.1")
    add("--json", action="store_true", help="print one JSON object")

    add = command(_fit, "sample the posterior of the parameters that have priors", "model", "data")
    add("--out", metavar="DIR", required=True, help="the folder for draws, summary and plots")
    add("--iterations", metavar="N", help="kept draws a chain (default: until ESS is 400 and R-hat under 1.01)")
    add("--warmup", metavar="N", help="dropped draws a chain (default: a few, since the chains start in the posterior)")
    add("--chains", metavar="N", help="default: 4")
    add("--refresh", metavar="N", help="redraw one part in N of the random numbers at each step (1: ordinary PMMH)")
    add("--workers", metavar="N", help="default: one a core")
    add("--scheduler", metavar="ADDRESS", help="run the chains on this Dask cluster")
    add("--resume", action="store_true", help="continue or lengthen the fit in DIR")

    add = command(_predict, "smoothed paths, predicted observations and forecasts from a fit, as CSV")
    add("folder", metavar="DIR", help="the fit's folder")
    add("--times", metavar="1,2,3", help="later times give forecasts (default: the data's own)")
    add("--like", metavar="DATA", help="take the times, groups and covariates from this file")
    add("--samples", metavar="N", default=SAMPLES, help=f"default: {SAMPLES}")
    add("--show", action="append", default=[], metavar="NAME=EXPRESSION", help="add a column (repeat it for several)")
    add("--replicate", action="store_true", help="simulate whole new outbreaks instead, to check the model")

    add = command(_evidence, "estimate a fitted model's marginal likelihood, to compare it with another")
    add("folder", metavar="DIR", help="the fit's folder")
    add("--samples", metavar="N", default=evidence.SAMPLES, help=f"runs of the filter (default: {evidence.SAMPLES})")
    add("--workers", metavar="N", help="default: one a core")
    add("--json", action="store_true", help="print one JSON object")
    return parser


def _interrupt(*_: object) -> None:
    raise KeyboardInterrupt


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        # Or Python spends a second on searching its libraries' objects for garbage, as it works and as it leaves.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    words = list(sys.argv[1:] if arguments is None else arguments)
    if "--times" in words[:-1]:  # argparse would take a list that starts with a negative time for a flag
        at = words.index("--times")
        words[at : at + 2] = [f"--times={words[at + 1]}"]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows would redirect it in a code page that lacks most letters
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    options = _parser().parse_args(words)
    before = signal.signal(signal.SIGTERM, _interrupt)
    with warnings.catch_warnings():
        warnings.simplefilter("always", FrankenfilterWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            options.run(options)
            sys.stdout.flush()
        except BrokenPipeError:  # as after `| head`
            discard(sys.stdout)
        except (InputError, SimulationError, OSError, KeyboardInterrupt) as error:
            stopped = isinstance(error, KeyboardInterrupt)
            place = f"{options.model}: " if isinstance(error, SimulationError) and "model" in options else ""
            say("\n".join(["interrupted" if stopped else f"error: {place}{error}", *getattr(error, "__notes__", [])]))
            return 130 if stopped else 2
        finally:
            signal.signal(signal.SIGTERM, before)
    return 0
