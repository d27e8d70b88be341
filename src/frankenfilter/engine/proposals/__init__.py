"""The ways of proposing a path from one row to the next. Each has a file, and a place in this table."""

from .bridge import Bridge
from .forward import Forward
from .landing import Landing

# Where a fit may choose among several, it tries the last first.
PROPOSALS: dict[str, type[Forward]] = {kind.name: kind for kind in (Forward, Bridge, Landing)}
