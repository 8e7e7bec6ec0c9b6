"""`speculative`: a max-consensus for which no device waits. Start with this text.

Theory of operation

D-APDB needs the largest number of backtracks in the mesh at every iteration, and that number is
nearly always zero. So a device assumes that it is, goes on, and repeats its work if it was wrong.

1. Each device keeps a log of the rounds before which some device backtracked, with the largest
   count that it knows of (`log.py`). `max_count` answers from the log at once. If the device's own
   count is larger, it writes that into the log and announces it by radio (`protocol.py`).
2. Logs are ordered as sequences of counts. Two devices with equal logs up to a round have made the
   same steps up to it, so the first count in which they differ is one that a device really had.
   The true log is therefore the greatest that can arise, and a device adopts any greater one.
3. Every neighbour packet carries the end of its sender's log. A payload or an acknowledgement
   counts only for the rounds on which both logs agree (`rounds.py`).
4. Adopting a log discards the payloads from the first changed round on. If the device has used
   that round, its next call to the rounds raises `RollbackError`. The stepper, which keeps a
   snapshot after each step, goes back to the last one before that round and calls `rewind`.
5. A count travels at least one hop in each round. So a device that is D rounds further, where D is
   the diameter, has heard of every count up to there, and those rounds are settled. Only settled
   iterations are reported or checkpointed.

Exactness rests on the neighbour rounds alone. The radio only shortens rollbacks, so its packets are
never acknowledged or repeated. Maxima of real values are rare, and go as under `neighbor`.
"""
