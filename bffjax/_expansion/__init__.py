"""The z expansion: channels, bases, constraints and the BGL model."""
