"""What a site or a fleet has published, for people: in words, in a terminal, in Home Assistant."""
