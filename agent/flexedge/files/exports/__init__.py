"""Meter exports and tidy CSVs.

Rows become tables (`blocks`), labelled series (`sources`), the ones that make up each signal
(`choice`, `series`), and at last means over steps (`spans`). `recording` runs these in order.
"""
