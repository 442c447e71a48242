"""From payloads and files to readings, and from readings to aligned steps."""
