"""`flexedge train`: from one site's recorded steps to a model file."""
