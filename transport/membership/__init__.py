"""Membership: how the devices agree on who is left, with no leader. Start with this text.

Theory of operation

1. A view gives each link of the topology a version. An even version means that the link is up, and
   an odd one that it is down. Two views merge by the higher version of each link (`view.py`).
2. Each device sends its neighbours beacons, which carry its view (`monitor.py`). It marks a link
   down after `evict_after` without a beacon. It marks the link up once both ends hear each other.
3. The links that are up divide the mesh into parts. A device with no link up is a part by itself.
   Only a part with more than half of the topology's devices goes on, and there is at most one.
4. Each view of that part is an epoch: a run of its own on that graph, from a warm start. Frames and
   radio packets carry the view's tag, so no epoch receives those of another.
5. A device's view only grows, and it is in the checkpoint before its epoch begins. So a device
   takes part in each epoch at most once, and an iteration completes only if all members have the
   same view.

A wrong eviction is a link that goes down and comes up again. It costs time, but never the answer.
"""
