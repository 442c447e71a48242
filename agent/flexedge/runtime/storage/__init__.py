"""The state folder: the database, the journal of messages, and recovery from damage."""
