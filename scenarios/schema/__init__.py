"""The keys of a scenario, with a file for each top-level section.

Start with `settings.py`. The sections for graphs and problems are in `topology/` and `problems/`.
"""
