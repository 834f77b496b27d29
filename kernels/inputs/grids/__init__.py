"""A reader for each way of writing a map down. Each gives a `Grid`."""
