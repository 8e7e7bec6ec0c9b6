"""From the devices' reports to a `Result` and its folder.

Start with `recorder.py`, which collects the reports, and then `result.py`.
"""
