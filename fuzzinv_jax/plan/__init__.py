"""Checks a sweep file, and resolves it to a `Plan`."""
