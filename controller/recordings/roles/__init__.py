"""Stage 3: what each column is, and its unit."""
