"""What is worked out from the rates before a run: bounds, and the tables that events read."""
