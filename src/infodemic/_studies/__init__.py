"""Whole jobs that compute, draw and write: a fit with its folder, and the demo."""
