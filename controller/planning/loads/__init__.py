"""Planning for loads with a deadline: their open sessions, and those still to come."""
