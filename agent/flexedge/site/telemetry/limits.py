"""Limits on the inputs. Past a limit a message is skipped and counted."""

from flexedge.timeline.grid import DAY_S

PAYLOAD_BYTES = 1 << 20
#: The limit of the JSON parser.
NESTING_LEVELS = 200
#: For each topic, so that one runaway device cannot crowd out a meter.
MESSAGES_PER_S = 1000
#: How many may come at once, above that rate: a week's backlog at one a second fits.
BURST_MESSAGES = 1_000_000
#: Devices behind one input's wildcards.
DEVICES_PER_INPUT = 500
#: How late a stamped reading may come and still correct its step.
LATE_S = 8 * DAY_S
#: How far a device's clock may run ahead of the gateway's.
EARLY_S = 300
