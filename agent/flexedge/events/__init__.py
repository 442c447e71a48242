"""Events: which are accepted, what they delivered, and what the controls should do."""
