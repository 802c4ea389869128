"""Data sets, their checks, and one reader a format."""
