"""Errors, array plumbing and files: what every layer shares."""
