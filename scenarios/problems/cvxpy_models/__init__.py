"""`kind: cvxpy`: a CVXPY model for each device.

Start with `compiler.py`, which checks the models (`checks.py`) and turns each into a conic program
(`device_model.py`, `canonical.py`), and the coupling into rows (`coupling.py`). The result, in
`compiled.py`, is plain data that needs no CVXPY. `assembly.py` puts it on a graph. `originals.py`
checks an answer against the user's own expressions. `section.py` has the keys.

For a mesh that stays up, `parametric.py` does the same at each period's values of the parameters
(`parameters.py`), and `steps.py` finds what lies along the horizon.
"""
