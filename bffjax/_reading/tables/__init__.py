"""Tables: from any container to cells with their surrounding text, and from those to data."""
