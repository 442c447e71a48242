"""The building's resistance-capacitance (RC) model, expected conditions and comfort band."""
