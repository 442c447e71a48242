"""The members' baselines added up, and calibrated on how the total turned out."""
