"""Running a model: one trajectory, or a sweep over values."""
