"""A finished fit: its folder, predictions and plots."""
