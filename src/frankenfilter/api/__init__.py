"""What `ff.fit` and the likelihood functions do, from top to bottom."""
