"""A local page on which a model is edited and its results follow."""
