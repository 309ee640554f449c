"""Integrals and differential equations by fixed rules, which the engine can refine and check."""
