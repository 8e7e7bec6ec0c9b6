"""The flooding channel: a LoRa radio on each device, and the air between them.

Start with `transceiver.py`, which decides when a node sends. `air.py` decides who hears it.
"""
