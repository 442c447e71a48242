"""The events that a site has booked, and their outcomes."""
