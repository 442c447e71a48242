"""Choosing the members that serve a request."""
