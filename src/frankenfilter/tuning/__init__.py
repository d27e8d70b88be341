"""Filling in the settings that a user left out. Trial runs have their own random numbers, so they bias nothing."""
