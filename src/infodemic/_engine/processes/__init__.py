"""A model as machine code and tables for the loops of stochastic, network and mean-field runs."""
