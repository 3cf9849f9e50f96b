"""Stage 4: from readings to mean power on even steps."""
