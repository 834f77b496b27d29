"""Running rules exactly, on up to 512 parameter points at once.

Events arrive faster than any site can change. Each picks a site and a uniform u, and the site's
rules share out [0, 1) in proportion to their rates; what is left over changes nothing. Every lane
follows the same events with thresholds of its own, so each is an exact run of its own point.
"""
