"""`kind: power_flow`: DC optimal power flow, with a device for each area of a grid.

Start with `section.py`. `grid.py` interprets a MATPOWER case, with `tables.py` and `costs.py`.
`areas.py` divides its buses, `network.py` and `breakers.py` choose the variables, and `dispatch.py`
states each area's problem. `readout.py` reads the solution, and `misses.py` checks it.
"""
