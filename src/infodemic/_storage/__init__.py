"""Labelled numbers on disk."""
