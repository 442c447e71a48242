"""Workstation tools: training, export, backtests and plans. The daemon never imports them."""

#: The models that can be trained, the default first. Named here so that `--help` loads no torch.
TRAINABLE = ("tuned", "tcn", "informer", "cnn-lstm")
