"""What a piece of text means: a number, a unit, or a remark that bears on the numbers."""
