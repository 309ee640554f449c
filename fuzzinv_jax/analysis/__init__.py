"""Answers drawn from many solves: bands, Sobol indices, the cost surface and audits."""
