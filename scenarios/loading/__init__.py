"""From stored files to a scenario's keys. `released.py` migrates what an earlier release wrote."""
