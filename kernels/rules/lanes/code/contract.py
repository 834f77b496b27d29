"""What the generated code and the kernel that calls it agree on.

Each function is `apply(*ARRAYS, stride, trail_step, first, stop)`, and returns the next event to
do. The slow path returns early, after an event that leaves a lane UNSETTLED or raises an ALARM.
"""

ARRAYS = ("lattice", "picks", "rows", "offsets", "masks", "trail", "notes")

BATCH = 512
"""Events that are drawn together. This affects results."""
AHEAD = 12
"""How many events early a site is fetched into the cache."""
PITCH = BATCH + 16
"""From one slot of the picks to the next, with room to look `AHEAD`."""
DIRECT_WIDTH = 8
"""Up to this width a table holds the masks themselves; beyond it, where to find them."""

# The slow path's notes are lines of lanes.
UNSETTLED = 0  # the bounds do not say whether a rule fires
ALARM = 1  # a total has left its window
TOTALS = 2  # from here on, the DIGITS of each tracked total
DIGITS = 9
MIDDLE = 1 << (DIGITS - 1)
"""What the digits spell at the centre of a window."""
REACH = MIDDLE // 2
"""From the centre of a window to its ends."""
