"""Calls to Open-Meteo. `site/telemetry/` reads the replies."""
