"""The shell around a core: MQTT, SQLite, the clock and systemd."""
