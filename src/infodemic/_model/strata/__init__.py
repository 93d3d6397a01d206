"""Splitting a model by age or region. Nothing here is imported until a model has [strata]."""
