"""Draws the figures of a report, and writes report.html.

Start with `run.py`, the report of one run. A study's report also uses `page.py`.
"""
