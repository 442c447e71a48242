"""`flexedge backtest`: the daemon's own core on past data, beside plain baselines."""
