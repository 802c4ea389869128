"""What the spins of parent and daughter decide: one file for each pair."""
