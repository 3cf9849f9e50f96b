"""Stage 3: give each column a role and a unit, from its name and the owner's flags."""
