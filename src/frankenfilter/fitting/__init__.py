"""The steps of a fit: find the posterior, run the chains, and assess them."""
