"""Running rules exactly, on up to 512 parameter points at once.

Events arrive faster than any site can change. Each picks a site and a uniform u, and the site's
rules share out [0, 1) in proportion to their rates; what is left over changes nothing. Every lane
follows the same events with thresholds of its own, so each is an exact run of its own point.

In the order in which a run meets them:

- `method` is the front door, and `runner` sets up the runs on one graph;
- `scheme` says which sites an event looks at;
- `rates` bounds the rates, which sets how fast events must arrive;
- `tables` turns the rates into what an event reads;
- `code` writes the machine code that applies events, for `generator`;
- `running` is the numba kernel around that code, the same for all models.

A run's bits follow from its rung, from the order of the rules, and from how many random sites an
event picks. Tables, windows and generated code only make it faster, and are free to change.
"""
