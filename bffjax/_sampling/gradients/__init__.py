"""Derivatives of exact draws."""
