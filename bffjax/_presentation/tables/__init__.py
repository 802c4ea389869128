"""The tables of each kind of result, and their rendering as text, HTML, LaTeX or CSV."""
