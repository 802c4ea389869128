"""Streamed runs: reduce, checkpoint, merge."""
