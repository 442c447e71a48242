"""From the baseline to offers: the thermal prior, peers, and the response learned from events."""
