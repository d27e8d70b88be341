"""What users call: a likelihood estimate, and a fit."""
