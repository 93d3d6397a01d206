"""Exact derivatives of a run, for optimal control and for sensitivity."""
