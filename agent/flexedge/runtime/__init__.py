"""The daemon around a core: MQTT, SQLite, HTTP, the clock and systemd."""
