"""The moment problem: the largest mean of one function, given limits on the means of others.

It is a linear program with one column for each point of the support. `program` solves it by
column generation, and `polynomial`, `sampled` and `box` find the columns that should enter.
"""
