"""What each command does: it wires the cores to files, brokers and the database."""
