"""What the building's controls should do now."""
