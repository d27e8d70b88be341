"""The checkpoint file: a NumPy archive of plain arrays, one of which is JSON text. Nothing in it is pickled."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data import Observations
from ..data.checks import check_censored
from ..engine import guide
from ..engine.aids import Aids
from ..filtering.filters import FILTERS, Filter
from ..fitting.state import Assessment, Chains, Checkpoint, Learned, Request
from ..model import Model, Process
from ..model.families.family import MAX_COUNT
from ..model.process import without_code
from ..sampling import pmmh
from ..sampling.mixture import Mixture
from ..sampling.moves import STRIDES
from ..sampling.population import Population
from ..support.errors import InputError, whole
from ..support.files import write_bytes
from .upgrade import upgraded

FORMAT = 4
CHECKPOINT = "checkpoint.npz"
MAX_BYTES = 4e9
_DRAWS = ("positions", "points", "log_likelihoods", "accepted", "keys")
_DATA = ("times", "first", "durations", "steps", "values", "covariates")
_AIDS = ("log_peaks", "guides", "knots")
_MIXTURE = ("weights", "means", "covariances")
_POPULATION = ("positions", "weights", "chances")

Arrays = Mapping[str, Any]


def _picked(record: object, *names: str, prefix: str = "") -> dict[str, Any]:
    return {prefix + name: getattr(record, name) for name in names}


def save(checkpoint: Checkpoint, folder: Path) -> None:
    request, learned, code = checkpoint.request, checkpoint.learned, checkpoint.request.model.network.code
    header = {
        "format": FORMAT,
        "model": request.model.to_dict(),
        "drawn": bool(code and code.observe),
        "data": _picked(request.observations, "groups", "places", "dated"),
        "censored": list(request.observations.censored.items()),
        "requested": request.filter.settings(),
        "request": _picked(request, "seed", "chains", "warmup", "iterations", "refresh"),
        "states": [asdict(state) for state in checkpoint.chains.states],
        "goal": checkpoint.chains.goal,
        "assessment": checkpoint.assessment and asdict(checkpoint.assessment),
        "cpu_seconds": checkpoint.cpu_seconds,
    }
    arrays = {"paths": checkpoint.paths, **_picked(request.observations, *_DATA, prefix="data_")}
    for chain, draws in checkpoint.chains.each().items():
        arrays |= _picked(draws, *_DRAWS, prefix=f"chain{chain}_")
    if learned:
        header["filter"] = learned.filter.settings()
        header["learned"] = _picked(learned, "warmup", "rounds", "notes", "warnings")
        header["aids"] = _picked(learned.aids, "event_limit", "ordered")
        arrays["covariance"] = learned.covariance
        arrays |= {name: aid for name, aid in _picked(learned.aids, *_AIDS).items() if aid is not None}
    if learned and learned.population:
        header["population"] = _picked(learned.population, "worth", "power")
        arrays |= _picked(learned.population, *_POPULATION, prefix="population_")
        arrays |= _picked(learned.population.mixture, *_MIXTURE, prefix="mixture_")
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
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] > FORMAT:
            raise InputError(f"{path} has format {header['format']}, which is newer than this version reads. Upgrade.")
        return _checkpoint(*upgraded(header, arrays))
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy, or fit again.") from None


def with_code(checkpoint: Checkpoint, process: object) -> Checkpoint:
    """The saved fit of a Process, given its functions again. A chain's latest run is repeated, to see that they are."""
    if not isinstance(process, Process) or process.to_dict() != checkpoint.request.model.to_dict():
        raise InputError("this is not the process of the saved fit: its names, values or priors differ. Give that one.")
    checkpoint = replace(checkpoint, request=replace(checkpoint.request, model=process))
    for state in checkpoint.chains.states[:1]:
        (point,) = checkpoint.request.points(np.array([state.position]))
        if not np.isclose(checkpoint.estimator()(point, state.key), state.log_likelihood, 1e-9):
            raise InputError(
                "the process does not repeat the saved fit's estimate. Give the functions that were fitted, on the "
                "same kind of processor, and let them draw only from `rng`. Otherwise fit again."
            )
    return checkpoint


def _tupled(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in entries.items()}


def _filter(settings: dict[str, Any]) -> Filter:
    return FILTERS[settings.pop("filter")](**settings)


def _checkpoint(header: dict[str, Any], arrays: Arrays) -> Checkpoint:
    model = without_code(header["model"], header["drawn"]) if "states" in header["model"] else Model(**header["model"])
    request = Request(model, _observations(model, header, arrays), _filter(header["requested"]), **header["request"])
    pieces = [
        (pmmh.Draws(**{name: arrays[f"chain{chain}_{name}"] for name in _DRAWS}),)
        if f"chain{chain}_keys" in arrays
        else ()
        for chain in range(whole("chains", request.chains, most=1000))
    ]
    return Checkpoint(
        request,
        _learned(request, header, arrays) if "learned" in header else None,
        Chains(tuple(pmmh.State(**_tupled(state)) for state in header["states"]), tuple(pieces), header["goal"]),
        header["assessment"] and Assessment(**_tupled(header["assessment"])),
        arrays["paths"],
        header["cpu_seconds"],
    )


def _observations(model: Model, header: dict[str, Any], arrays: Arrays) -> Observations:
    censored = {(row, column): (low, high) for (row, column), (low, high) in header["censored"]}
    parts = {name: arrays[f"data_{name}"] for name in _DATA}
    observations = Observations(**_tupled(header["data"]), **parts, censored=censored)
    rows, network = len(observations), model.network
    shapes = [(rows,)] * 4 + [(rows, len(network.columns)), (rows, len(network.covariates))]
    if [part.shape for part in parts.values()] != shapes or not observations.first[0]:
        raise ValueError("its data do not fit its model")
    if not all(0 <= low <= high <= MAX_COUNT for low, high in censored.values()):
        raise ValueError("a censored count has impossible ends")
    check_censored(model, observations)
    return observations


def _learned(request: Request, header: dict[str, Any], arrays: Arrays) -> Learned:
    fitted, rows, population = len(request.model.priors), len(request.observations), None
    guides = 1 + fitted, rows, len(request.model.network.carried), guide.NUMBERS
    shapes = (rows,), guides, (len(arrays.get("knots", ())), fitted)
    if any(name in arrays and arrays[name].shape != shape for name, shape in zip(_AIDS, shapes, strict=True)):
        raise ValueError("its tuning does not fit its data")
    if "population" in header:
        mixture = Mixture(*(arrays[f"mixture_{name}"] for name in _MIXTURE))
        parts = {name: arrays[f"population_{name}"] for name in _POPULATION}
        population = Population(mixture=mixture, **parts, **header["population"])
        components, points = len(mixture.weights), len(population.weights)
        found = mixture.means.shape, mixture.roots.shape, population.positions.shape, population.chances.shape
        if found != ((components, fitted), (components, fitted, fitted), (points, fitted), STRIDES.shape):
            raise ValueError("its population does not fit its model")
    aids = Aids(**header["aids"], **{name: arrays[name] for name in _AIDS if name in arrays})
    return Learned(population, _filter(header["filter"]), aids, arrays["covariance"], **_tupled(header["learned"]))
