"""Measurements that are too slow, or too dependent on the machine, to be tests.

Start with `__main__.py`. A benchmark is a generator of lines of output, listed in its module's
`BENCHMARKS`, whose docstring is printed as its heading. docs/performance.md has the results.
"""
