"""Solving closed equations, for hundreds of points at once. Points lie along the last axis.

Nothing here knows a unit of time: a velocity is judged against the gains and losses that make it
up, and a rate against other rates.
"""
