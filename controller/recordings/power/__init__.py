"""Stage 4: convert readings to mean power on even steps, and add up the parts of each flow."""
