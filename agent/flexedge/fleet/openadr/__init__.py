"""A utility's OpenADR events as our requests, and our offers as its reports."""
