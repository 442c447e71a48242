"""The workstation: trains, exports and scores models. The daemon never imports it."""

#: The models that can be trained, the default first. Named here so that `--help` loads no torch.
TRAINABLE = ("tuned", "tcn", "informer", "cnn-lstm")
