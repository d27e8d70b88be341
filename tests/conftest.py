import gc
import signal

import pytest
from hypothesis import HealthCheck, settings

from frankenfilter.support.crew import Crew

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell starts a background job with SIGINT ignored, and its children inherit that. The Ctrl-C tests need it back.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Tracing a kernel makes many objects. At the usual threshold, they set off one full collection after another.
gc.set_threshold(100_000)


@pytest.fixture
def jobs_go_to_workers(monkeypatch):
    """Otherwise this process could finish a short fit before another had started."""
    monkeypatch.setattr(Crew, "help", lambda _: None)
