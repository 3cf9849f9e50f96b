"""From whatever files an owner has to mean load and solar at even steps, in five stages.

1. `files` opens each by what it holds, and gives a `Source` of `Column`s.
2. `tables` finds the columns in rows of cells, whatever their shape.
3. `roles` decides from names and the owner's `Hints` what each is, and in which unit.
4. `power` turns readings into mean power on even steps, and adds up parts into `Account`s.
5. `flows` settles from the values what names leave open, and checks the power balance.

`cells` reads one name, number or time. What belongs to one vendor is data, in `layouts`.
"""
