"""Loads with a deadline, such as cars and water heaters."""
