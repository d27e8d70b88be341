"""Fit stochastic epidemic models, and other Markov processes, to exact or outlying counts.

    import frankenfilter as ff

    model, data = ff.examples.load("eyam")
    fit = ff.fit(model, data, seed=1)
    print(fit.summary())

The public interface is the names in `__all__`, as far as the manual describes them. The rest may change.
"""

from . import examples, pmmh, reference, theory
from .api.fit import fit
from .api.likelihood import estimate_likelihood, replicate_likelihood
from .filtering.estimator import Estimator
from .filtering.filters import Alive, AliveThreshold, Bootstrap, Exact, Frankenfilter
from .filtering.results import Estimate, Replicates
from .filtering.simulation import simulate
from .fitting.diagnostics import effective_size
from .fitting.evidence import Evidence
from .model import Model, Process, load_model
from .results.fit import Fit, load_fit
from .support.errors import FrankenfilterWarning, InputError, SimulationError

__all__ = [
    "Alive",
    "AliveThreshold",
    "Bootstrap",
    "Estimate",
    "Estimator",
    "Evidence",
    "Exact",
    "Fit",
    "Frankenfilter",
    "FrankenfilterWarning",
    "InputError",
    "Model",
    "Process",
    "Replicates",
    "SimulationError",
    "effective_size",
    "estimate_likelihood",
    "examples",
    "fit",
    "load_fit",
    "load_model",
    "pmmh",
    "reference",
    "replicate_likelihood",
    "simulate",
    "theory",
]
