"""The building as a battery: its state, how requests move it, and how long they can be held."""
