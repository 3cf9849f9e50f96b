"""From whatever file an owner has to mean power over known intervals.

files → `Column`s (table, nem12, green_button) → roles → `Channel`s → steps → a `Recording`.
"""
