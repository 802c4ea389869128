"""Whether the data agree with the model, and with each other (docs/checks.md)."""
