"""The compiled loops of stochastic, network and mean-field runs. They know no model: `processes` supplies its code."""
