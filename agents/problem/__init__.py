"""One device's private problem: its cost, prox term and constraints.

Start with `local.py`, which has the problem and the interface of each part.
"""
