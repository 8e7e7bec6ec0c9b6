"""One device, the same in every mode: it steps its algorithm over the two channels.

Start with `actor.py`, and with `stepper.py` for the loop of iterations. `bundle.py` is what it is
told before a run, and `checkpoint.py` what it keeps for a restart. In a mesh that stays up,
`periodic_actor.py` and `period_stepper.py` extend the first two.
"""
