"""From the messages on a broker to the inputs of a site.toml."""
