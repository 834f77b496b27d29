"""A reader for each way of writing a network down. Each gives `Links`, and judges nothing."""
