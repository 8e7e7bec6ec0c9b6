"""The binary format of bundles, checkpoints and messages to the observer.

Start with `codec.py`. `format_1.py` migrates older files, and `store.py` writes a file safely.
"""
