"""Recognises thermostats, and how each is told a new set point."""
