import arviz
import numpy as np
import pytest
import scipy

from frankenfilter.fitting import diagnostics


@pytest.mark.parametrize(("chains", "length", "memory", "hold"), [(4, 500, 0.8, 1), (2, 301, -0.3, 1), (3, 40, 0.9, 7)])
def test_the_measures_are_arvizs(chains, length, memory, hold):
    shocks = np.random.default_rng(1).standard_t(3, (chains, length))
    draws = np.repeat(scipy.signal.lfilter([1], [1, -memory], shocks), hold, axis=1)
    ours = [diagnostics.bulk_ess(draws), diagnostics.tail_ess(draws), diagnostics.r_hat(draws)]
    theirs = [arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail", prob=(0.05, 0.95)), arviz.rhat(draws)]
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)
