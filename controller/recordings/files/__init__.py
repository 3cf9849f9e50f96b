"""Stage 1: open files of each format, and give a `SourceFile` for each table in them."""
