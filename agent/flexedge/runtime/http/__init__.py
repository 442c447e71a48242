"""The small HTTP server behind the page, `/metrics` and `/healthz`, and a bounded client."""
