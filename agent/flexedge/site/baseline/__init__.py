"""What the building would draw if left alone: features, the model, and its calibration."""
