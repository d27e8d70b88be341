import os
import subprocess
import sys

import llvmlite.binding as llvm
import pytest
from support import ROOT

from frankenfilter.engine.codegen.compiler import register_lanes

TARGETS = {"generic": "", "haswell": "+avx2,+fma"}
CHOSEN = (
    "elementary or test_poisson or test_binomial or pair_of_normals or same_simulated or hard_threshold "
    "or kind_of_noise or lotka_volterra_is_unbiased_with_the or (test_landing and (observation or no_noise))"
)


@pytest.mark.parametrize("target", TARGETS)
def test_the_engine_is_right_on_other_targets(target):
    if target == "haswell" and "+avx2" not in llvm.get_host_cpu_features().flatten():
        pytest.skip("this processor has no AVX2")
    if target == "haswell" and register_lanes() == 4:
        pytest.skip("all the other tests run with AVX2 here")
    files = [
        "engine/test_maths.py",
        "engine/test_random.py",
        "engine/test_bridge.py",
        "engine/test_landing.py",
        "engine/test_algorithm.py",
        "filtering/test_likelihood.py",
    ]
    environment = os.environ | {"NUMBA_CPU_NAME": target, "NUMBA_CPU_FEATURES": TARGETS[target]}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", CHOSEN, *files]
    done = subprocess.run(command, cwd=ROOT / "tests", env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-3000:]
