"""Stage 5: from accounts to load and solar that fit the power balance."""
