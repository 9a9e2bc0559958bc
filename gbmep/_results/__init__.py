"""What a fit found, and the ways to read it."""
