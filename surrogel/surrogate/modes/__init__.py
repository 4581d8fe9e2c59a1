"""This surrogate is the least of several quadratic failure modes, which share most of their terms.

`terms` lays out a mode, `least` fits a given number of them, and `search` finds how many there are.
"""
