"""Fitting a model: chains, checkpoints, diagnostics, plots, predictions and evidence."""
