"""The report: one self-contained HTML page, with figures as PDF and tables as LaTeX and CSV."""
