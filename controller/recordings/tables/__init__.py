"""Stage 2: from rows of cells to columns of readings."""
