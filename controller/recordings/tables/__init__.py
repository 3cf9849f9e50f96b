"""Stage 2: find the header, the times and the series in rows of cells, and make `Column`s."""
