"""The problems that learn a linear model from rows of data.

Start with `kinds.py`. `dataset.py` deals out the rows that `labelled_rows.py` reads.
"""
