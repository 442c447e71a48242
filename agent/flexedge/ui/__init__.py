"""What people see: the page, metrics, Home Assistant, and text for a terminal."""
