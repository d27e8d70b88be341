"""The compiled part: a vector kernel traced for each model, and the one numba loop that drives it."""
