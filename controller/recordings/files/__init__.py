"""Stage 1: from paths to sources."""
