"""The starter model that ships in the package, pooled over many buildings."""
