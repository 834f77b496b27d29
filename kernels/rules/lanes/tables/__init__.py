"""Turning the rates into what an event reads, for each of the two paths."""
