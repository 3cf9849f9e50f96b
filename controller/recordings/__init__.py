"""Read an owner's data files as mean load and solar at even steps, in five stages.

1. `files` detects each file's format, and gives a `SourceFile` of `Column`s.
2. `tables` finds those columns in rows of cells, whatever the table's shape.
3. `roles` gives each a role and a unit, from its name and the owner's `Hints`.
4. `power` converts readings to mean power on even steps, and sums parts into `MeasuredFlow`s.
5. `flows` resolves from the values what names leave open, and checks the power balance.

`cells` parses one name, number or timestamp. `vendor_layouts` holds vendors' tables as data.
"""
