"""Statistics that site and fleet share, each written once. Nothing here knows of buildings."""
