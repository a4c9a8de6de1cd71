"""Estimates for people to look at: in a terminal, in a browser and as plots."""
