"""The names and codes that a store is written and read with. Importing this loads no library."""

SEED = "seed"
PENDING, DONE, FAILED, NOT_REQUESTED = range(4)
STATUS_NAMES = ("pending", "done", "failed", "not_requested")
ENDINGS = ("", "_error", "_count", "_low", "_high")
"""Of the names of a quantity's statistics. Only a probability has the last two."""
