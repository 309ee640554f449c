"""Turns row numbers into columns of parameters."""
