"""Draws the priors of the response from simulated buildings."""
