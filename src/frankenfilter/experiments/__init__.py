"""The experiments of the paper: settings and a seed, to a table."""
