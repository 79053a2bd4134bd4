"""Scenarios from the files that people keep them in.

`sources` and `text` turn a file into cells, `layout` finds the table among them, `roles` decides
which column is which, `amounts` reads the numbers, and `totals` spots the rows that are sums.
"""
