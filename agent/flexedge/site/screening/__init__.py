"""Finds the steps that cannot be true, so that they sell nothing and teach nothing."""
