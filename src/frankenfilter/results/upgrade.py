"""Checkpoints of earlier formats, rewritten as they are loaded. No other code knows of those formats.

A fit that had left warm-up keeps its draws, its paths and its filter. One that had not begins its warm-up again.
"""

from datetime import UTC
from typing import Any

import numpy as np

from ..model import Model
from ..model.calendar import from_days, to_days
from ..sampling import pmmh


def upgraded(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    for version, upgrade in enumerate((_to_2, _to_3, _to_4), 2):
        if header["format"] < version:
            upgrade(header, arrays)
    return header, arrays


def _to_2(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 1 has no censored counts, and keeps the times of a model with a time zone in UTC."""
    header.setdefault("censored", [])
    if "states" not in header["model"] and (zone := Model(**header["model"]).zone):
        moments = (from_days(time).replace(tzinfo=UTC) for time in arrays["data_times"].tolist())
        arrays["data_times"] = np.array([to_days(moment, zone) for moment in moments])


def _to_3(header: dict[str, Any], _arrays: dict[str, np.ndarray]) -> None:
    """Format 2 has a warm-up of fixed length, and no independence proposals."""
    header.setdefault("windows", pmmh.windows(header["warmup"]))
    header.setdefault("requested_warmup", header["warmup"])
    header.setdefault("chains", len(header["states"]))
    header.setdefault("turns", None)


def _to_4(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 3 has no population. Its runs are ordered if it made independence proposals."""
    header["request"] = {name: header[name] for name in ("seed", "chains", "iterations")}
    header["request"] |= {name: header.get(f"requested_{name}") for name in ("warmup", "refresh")}
    header["assessment"] = header["outcome"] and {"outcome": header["outcome"]}
    if header["states"] and header["stage"] >= len(header["windows"]):
        header["learned"] = {"warmup": header["warmup"], "notes": header["notes"]}
        header["aids"] = {"ordered": bool(header["turns"])}
    else:
        header["states"] = []
        for name in [name for name in arrays if name.startswith("chain")]:
            del arrays[name]
