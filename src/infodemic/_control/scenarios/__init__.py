"""Named scenarios against a baseline."""
