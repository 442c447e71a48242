"""Meter exports and tidy CSVs.

`recording` runs the stages in order: find the tables in the rows (`blocks`, `side_by_side`,
`wide`), split them into labelled series (`sources`), select and read the series of each signal
(`choice`, `series`), and average them over steps (`spans`).
"""
