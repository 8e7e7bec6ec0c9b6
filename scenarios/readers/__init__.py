"""Readers for the files that a scenario names. They refuse what they would have to guess.

Start with `text.py`, which decodes every text file, and `table.py`, which the others use for
delimited text.
"""
