"""Reads scenarios and studies, applies overrides, and writes scenarios back to files.

Start with `scenario.py`. A source is read into a `Document`, held as a `Draft` while overrides are
applied, and then validated. `released.py` migrates what an earlier release wrote.
"""
