"""A filter: its settings, its results, and its runs on one data set. Also plain simulation."""
