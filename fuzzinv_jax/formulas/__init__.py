"""Models written as formulas, which are parsed against a whitelist and never executed."""
