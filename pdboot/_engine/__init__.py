"""From arrays to replicates.

A *lane* is one statistic of one column in one group. Lanes with the same design run together as
a batch, on the first axis of every array. Consecutive lanes may share a key, and so their draws.
"""
