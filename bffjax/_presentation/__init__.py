"""Notation, tables, text, figures and the report."""
