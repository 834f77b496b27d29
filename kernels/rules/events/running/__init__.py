"""The compiled course of a run. The same code serves every model."""
