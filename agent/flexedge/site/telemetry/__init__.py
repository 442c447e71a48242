"""From payloads to readings, and from readings to aligned steps."""
