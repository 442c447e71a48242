"""Statistics that site and fleet share. Nothing here is specific to buildings."""
