"""The papers' figures, redrawn. Each paper's module computes through the public API alone, as a user would."""
