"""The ways of proposing a path from one row to the next. Each has a file, and a place in this table."""

from .bridge import Bridge
from .forward import Forward
from .landing import Landing

# If every first pilot of a fit dies, it tries again from the last of these to the first.
PROPOSALS: dict[str, type[Forward]] = {kind.name: kind for kind in (Forward, Bridge, Landing)}
