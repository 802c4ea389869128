"""Questions that are answered by fitting again with other data."""
