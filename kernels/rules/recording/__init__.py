"""What is noted of a run, and the results that follow. They are the same for every method."""
