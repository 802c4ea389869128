"""A Gaussian truncated to balls. No physics."""
