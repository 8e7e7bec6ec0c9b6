"""D-APDB in a metric that the devices learn, which is the default.

Start with `step.py` for one iteration, `learning.py` for how the metric changes at a restart, and
`run.py` for the whole run.
"""
