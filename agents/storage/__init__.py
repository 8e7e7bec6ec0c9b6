"""The binary format of bundles, checkpoints and messages to the observer.

Start with `codec.py`. `migrations.py` reads older files, and `store.py` writes a file safely.
"""
