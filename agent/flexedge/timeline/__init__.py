"""Time: the grid of steps, the local calendar, and the recent past. All in UTC epoch seconds."""
