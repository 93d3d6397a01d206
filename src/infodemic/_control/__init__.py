"""Choosing interventions: scenarios, sensitivity, optimal control and targets on a network."""
