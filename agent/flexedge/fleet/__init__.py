"""Aggregation: the members' total, its calibration, and the dispatch and settlement of events.

Nothing here touches a socket, file, clock or database: it is handed messages and the time.
"""
