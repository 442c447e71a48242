"""The page, `/metrics` and `/healthz`.

The core's thread takes a snapshot (`watch`). The server's thread reads nothing but that (`routes`).
"""
