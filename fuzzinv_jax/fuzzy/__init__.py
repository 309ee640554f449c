"""Fuzzy numbers, defuzzifiers and propagation. Knows nothing of inventory or files."""
