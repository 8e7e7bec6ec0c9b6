"""The neighbour channel's payloads and delivery.

`addressed.py` gives each neighbour a payload of its own. `mixed.py` lets reliable rounds run
beside predicted ones.
"""
