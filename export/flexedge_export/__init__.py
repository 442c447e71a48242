"""The workstation: trains, exports and scores models. The daemon never imports it."""
