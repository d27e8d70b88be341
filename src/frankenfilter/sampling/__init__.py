"""Sampling a posterior whose likelihood is only estimated. Nothing here knows of filters."""
