"""Writing the machine code that applies a batch of events.

A site's state is a binary number, with one plane of the lattice for each digit. The code has no
branch on chance. For many lanes it is all `and`, `or` and `xor`; a lone lane looks its fate up.
"""
