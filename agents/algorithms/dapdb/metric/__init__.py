"""D-APDB in a metric that the devices learn, which is the default.

Start with `step.py` for one iteration, and `run.py` for restarts and the verdict.
"""
