"""The fleet's events, from request to settlement."""
