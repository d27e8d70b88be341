"""A fit in progress, as one immutable value, and the checkpoint file that holds it.

A checkpoint is a NumPy archive of plain arrays, one of which is JSON text. Nothing in it is pickled.
"""

import io
import json
import zipfile
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from .. import pmmh
from ..data import Observations
from ..data.checks import check_censored
from ..engine import guide
from ..filtering.estimator import Estimator, OrderedEstimator
from ..filtering.filters import FILTERS, Filter
from ..mixture import Mixture
from ..model import Model, Process
from ..model.calendar import from_days, to_days
from ..model.families.family import MAX_COUNT
from ..model.process import without_code
from ..support.errors import InputError, whole
from ..support.files import write_bytes

# Format 2 has only a random walk, and a warm-up of fixed length. Format 1 also has no censored counts, and keeps the
# times of a model with a time zone in UTC.
FORMAT = 3
CHECKPOINT = "checkpoint.npz"
MAX_BYTES = 4e9
_DRAWS = ("positions", "points", "log_likelihoods", "accepted", "keys")
_DATA = ("times", "first", "durations", "steps", "values", "covariates")
_AIDS = ("log_peaks", "guides", "knots")  # what tuning may add to the data
_PLAIN = (
    "seed",
    "windows",
    "iterations",
    "stage",
    "goal",
    "outcome",
    "notes",
    "faults",
    "cpu_seconds",
    "requested_refresh",
    "requested_warmup",
    "reason",
    "reopenings",
)
_MIXTURE = ("weights", "means", "covariances")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """Each change makes a new Checkpoint, so an interruption at any moment leaves a consistent one."""

    model: Model
    observations: Observations
    requested: Filter
    seed: int
    windows: tuple[int, ...]  # the iteration at which each window of warm-up ends
    iterations: int | None  # None to run until the chains have converged
    filter: Filter
    covariance: np.ndarray
    states: tuple[pmmh.State, ...]  # empty until the search has ended
    pieces: tuple[tuple[pmmh.Draws, ...], ...]  # each chain's draws: of this window of warm-up, or else the kept ones
    requested_refresh: int | None = None
    requested_warmup: int | None = None
    modes: Mixture | None = None  # that the search found
    independence: pmmh.Independence | None = None
    reason: str = "chosen in warm-up"  # for the filter's settings
    reopenings: int = 0  # how often warm-up has been taken up again
    stage: int = 0  # windows of warm-up finished
    goal: int = 0  # the kept draws a chain at which convergence is next judged
    outcome: str | None = None  # why it ended
    notes: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()  # of warm-up
    cpu_seconds: float = 0.0
    paths: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0)))  # smoothed, once it has ended

    @property
    def warmup(self) -> int:
        return self.windows[-1] if self.windows else 0

    @property
    def warming(self) -> bool:
        return self.stage < len(self.windows) or not self.states

    @property
    def refresh(self) -> int:
        """The iterations in which all of a chain's random numbers are proposed anew: 1 for ordinary PMMH."""
        return int(np.size(self.states[0].key)) if self.states else self.requested_refresh or 1

    @property
    def format(self) -> int:
        """The oldest that can hold it, so that an earlier release still opens what it would read rightly."""
        if self.independence or not self.states or self.observations.guides is not None:
            return FORMAT
        return 2 if self.observations.censored or self.model.zone else 1

    def flags(self) -> str:
        return self.filter.flags() + f" --refresh {self.refresh}" * (self.refresh > 1)

    def estimator(self) -> Estimator:
        """A fit that has only its walk is of an earlier format, whose keys stand for runs that were not ordered."""
        kind = Estimator if self.independence is None else OrderedEstimator
        return kind(self.model, self.observations, self.filter)

    def unguided(self) -> Estimator:
        """Without any look ahead, so that a row's weights speak of the data up to that row alone."""
        return Estimator(self.model, replace(self.observations, guides=None), self.filter)

    def target(self) -> pmmh.Target:
        return pmmh.Target(self.estimator(), list(self.model.priors.values()), early=True)

    def describe(self, position: np.ndarray) -> str:
        """The parameters' values at a position on the walk's scale."""
        pairs = zip(self.model.priors.items(), position.tolist(), strict=True)
        return ", ".join(f"{name}={pmmh.Scale(*prior.support).natural(x)[0]:.4g}" for (name, prior), x in pairs)

    def chains(self) -> dict[int, pmmh.Draws]:
        return {chain: pmmh.Draws.join(pieces) for chain, pieces in enumerate(self.pieces) if pieces}

    def draws(self) -> pmmh.Draws:
        """All the chains', one after another."""
        return pmmh.Draws.join([piece for pieces in self.pieces for piece in pieces])

    def advanced(self, state: pmmh.State, draws: pmmh.Draws, seconds: float) -> "Checkpoint":
        states, pieces = list(self.states), list(self.pieces)
        states[state.chain] = state
        if len(draws.accepted):
            pieces[state.chain] += (draws if self.warming else draws._replace(faults=()),)
        return replace(self, states=tuple(states), pieces=tuple(pieces), cpu_seconds=self.cpu_seconds + seconds)


def save(checkpoint: Checkpoint, folder: Path) -> None:
    chains = checkpoint.chains()
    header = {
        "format": checkpoint.format,
        "model": checkpoint.model.to_dict(),
        "data": {name: getattr(checkpoint.observations, name) for name in ("groups", "places", "dated")},
        "censored": list(checkpoint.observations.censored.items()),
        "requested": checkpoint.requested.settings(),
        "filter": checkpoint.filter.settings(),
        "warmup": checkpoint.warmup,
        "chains": len(checkpoint.pieces),
        "drawn": bool((code := checkpoint.model.network.code) and code.observe),
        "turns": checkpoint.independence and checkpoint.independence.turns,
        "states": [asdict(state) for state in checkpoint.states],
        "window_faults": {chain: draws.faults for chain, draws in chains.items()},
        **{name: getattr(checkpoint, name) for name in _PLAIN},
    }
    arrays: dict[str, Any] = {"covariance": checkpoint.covariance, "paths": checkpoint.paths}
    arrays |= {f"data_{name}": getattr(checkpoint.observations, name) for name in _DATA}
    arrays |= {f"chain{chain}_{name}": getattr(draws, name) for chain, draws in chains.items() for name in _DRAWS}
    arrays |= {name: aid for name in _AIDS if (aid := getattr(checkpoint.observations, name)) is not None}
    if checkpoint.independence:
        mixtures = {"modes": checkpoint.modes, "independence": checkpoint.independence.mixture}
        arrays |= {f"{kind}_{name}": getattr(one, name) for kind, one in mixtures.items() for name in _MIXTURE}
    np.savez(buffer := io.BytesIO(), header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    write_bytes(folder / CHECKPOINT, buffer.getvalue())


def load(folder: Path) -> Checkpoint:
    path = folder / CHECKPOINT
    if not path.is_file():
        raise InputError(f"{folder} holds no fit: there is no {CHECKPOINT}. Check the folder's name.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path} is over the limit of {MAX_BYTES / 1e9:g} GB. Read its draws.csv instead.")
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] > FORMAT:
                raise InputError(
                    f"{path} has format {header['format']}, which is newer than this version reads. Upgrade."
                )
            return _rebuild(header, arrays)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy, or fit again.") from None


def with_code(checkpoint: Checkpoint, process: object) -> Checkpoint:
    """The saved fit of a Process, given its functions again. A chain's latest run is repeated, to see that they are."""
    if not isinstance(process, Process) or process.to_dict() != checkpoint.model.to_dict():
        raise InputError("this is not the process of the saved fit: its names, values or priors differ. Give that one.")
    checkpoint = replace(checkpoint, model=process)
    for state in checkpoint.states[:1]:
        target = checkpoint.target()
        if not np.isclose(target.estimator(target.locate(state.position)[0], state.key), state.log_likelihood, 1e-9):
            raise InputError(
                "the process does not repeat the saved fit's estimate. Give the functions that were fitted, on the "
                "same kind of processor, and let them draw only from `rng`. Otherwise fit again."
            )
    return checkpoint


def _rebuild(header: dict[str, Any], arrays: Any) -> Checkpoint:
    def tupled(entries: dict[str, Any]) -> dict[str, Any]:
        return {name: tuple(value) if isinstance(value, list) else value for name, value in entries.items()}

    def pieces(chain: int) -> tuple[pmmh.Draws, ...]:
        if (faults := header["window_faults"].get(str(chain))) is None:
            return ()
        return (pmmh.Draws(**{name: arrays[f"chain{chain}_{name}"] for name in _DRAWS}, faults=tuple(faults)),)

    def mixture(kind: str) -> Mixture:
        found, size = Mixture(*(arrays[f"{kind}_{name}"] for name in _MIXTURE)), len(model.priors)
        found.log_density(found.draw(np.random.default_rng(0), 1).reshape(1, size))  # which fails if it is damaged
        return found

    model = without_code(header["model"], header["drawn"]) if "states" in header["model"] else Model(**header["model"])
    if header["format"] < 3:
        warmup, chains = header["warmup"], len(header["states"])
        header = {"windows": pmmh.windows(warmup), "requested_warmup": warmup, "chains": chains, "turns": None} | header
    observations = Observations(**tupled(header["data"]), **{name: arrays[f"data_{name}"] for name in _DATA})
    censored = {(row, column): (low, high) for (row, column), (low, high) in header.get("censored", [])}
    observations = replace(observations, censored=censored, **{name: arrays.get(name) for name in _AIDS})
    fitted, rows = len(model.priors), len(observations)
    knots = np.shape(arrays.get("knots", []))[0], fitted
    sizes = (rows,), (1 + fitted, rows, len(model.network.carried), guide.NUMBERS), knots
    if any(name in arrays and arrays[name].shape != size for name, size in zip(_AIDS, sizes, strict=True)):
        raise ValueError("its tuning does not fit its data")
    if header["format"] == 1 and model.zone:
        times = [to_days(from_days(time).replace(tzinfo=UTC), model.zone) for time in observations.times.tolist()]
        observations = replace(observations, times=np.array(times))
    rows, network = len(observations), model.network
    shapes = [(rows,)] * 4 + [(rows, len(network.columns)), (rows, len(network.covariates))]
    if [getattr(observations, name).shape for name in _DATA] != shapes or not observations.first[0]:
        raise ValueError("its data do not fit its model")
    if not all(0 <= low <= high <= MAX_COUNT for low, high in censored.values()):
        raise ValueError("a censored count has impossible ends")
    check_censored(model, observations)
    requested, filter = (FILTERS[header[key].pop("filter")](**header[key]) for key in ("requested", "filter"))
    return Checkpoint(
        model=model,
        observations=observations,
        requested=requested,
        filter=filter,
        covariance=arrays["covariance"],
        states=tuple(pmmh.State(**tupled(state)) for state in header["states"]),
        pieces=tuple(pieces(chain) for chain in range(whole("chains", header["chains"], most=1000))),
        modes=mixture("modes") if header["turns"] else None,
        independence=pmmh.Independence(mixture("independence"), header["turns"]) if header["turns"] else None,
        paths=arrays["paths"],
        **tupled({name: header[name] for name in _PLAIN if name in header}),
    )
