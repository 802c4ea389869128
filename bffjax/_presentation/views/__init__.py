"""One interface for every kind of result: its numbers, its text and its figures."""
