"""Text, tables, figures, reports and stored results."""
