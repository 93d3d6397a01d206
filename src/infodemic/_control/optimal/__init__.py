"""Optimal control: schedules of parameters that minimise a cost, within budgets and limits."""
