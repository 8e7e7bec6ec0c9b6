"""Turns the devices' reports into a `Result` and a result folder.

Start with `recorder.py`, which collects the reports, and then `result.py`. `metrics.py`,
`summary.py`, `costs.py` and `tables.py` compute the contents of the result files, and `folder.py`
writes them. `description.py` puts a summary into words.
"""
