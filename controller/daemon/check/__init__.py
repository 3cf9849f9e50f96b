"""`peakhold check`: watch the signals for a moment, and say which looks wrong."""
