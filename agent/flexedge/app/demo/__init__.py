"""The real daemon on an embedded broker, against simulated buildings on a fast clock."""
