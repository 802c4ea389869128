"""The proposal that covers a problem, and its tuning."""
