"""The events that a site has booked, and what came of them."""
