"""`kind: power_flow`: DC optimal power flow, with a device for each area of a grid.

Start with `section.py`. `grid.py` interprets a MATPOWER case, `areas.py` divides its buses, and
`dispatch.py` states each area's problem and reads the solution.
"""
