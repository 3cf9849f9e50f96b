"""Stage 5: use the values to resolve roles, duplicates and signs, and derive load and solar."""
