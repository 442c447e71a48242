"""flexedge: how much load a building can move, and how surely.

The stable surface is the command, its settings and its topics. No Python name is public.
"""

import os

# onnxruntime reads this once, on import, and otherwise sends telemetry.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__version__ = "0.2.0"
