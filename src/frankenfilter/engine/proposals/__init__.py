"""The ways of proposing a path from one observation to the next."""
