"""Many buildings as one: their total, its calibration, and the events that call on it.

Nothing here touches a socket, file, clock or database: it is handed messages and the time.
"""
