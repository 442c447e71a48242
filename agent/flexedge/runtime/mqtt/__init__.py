"""Connections to brokers: the daemon's long-lived links, and one client for commands."""
