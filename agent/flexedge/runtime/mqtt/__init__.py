"""Connections to brokers: the daemon's lasting links, and one client for commands."""
