"""The status page: its charts, tables and templates."""
