"""What a model means, whatever runs it: its states, its changes, and the formulas of their rates.

Both methods and the theory take their rates from here. `looks.rate` gives a rate in given
surroundings, and `intervals` the same rate in compiled code, over a range of surroundings.
"""
