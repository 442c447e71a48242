"""From the baseline to offers: the prior, peers, and the response learned from events."""
