"""The kinds of the `problem` section. Each has `build(layout, rng)`, which returns an `Instance`.

Start with `instance.py`. The kinds are in `paper.py`, `learning.py` and `custom.py`. A `custom`
problem is put together from the sections in `costs.py`, `prox.py` and `constraints.py`.
"""
