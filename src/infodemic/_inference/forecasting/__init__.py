"""Forecasts from one pass over the data, and their scores."""
