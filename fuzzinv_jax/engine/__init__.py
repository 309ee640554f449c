"""Joins a model, fuzzy propagation and the solver: columns of parameters in, results out."""
