"""Runs whose members can change, under `recovery.on_loss: continue`.

Start with `plan.py`, which makes each device's part. `problem.py` is the observer's.
"""
