"""One building, from its readings to its offers and results.

Nothing here touches a socket, file, clock or database: it is handed messages and the time. So the
daemon, `replay`, the backtest and the tests all run the same code.
"""
