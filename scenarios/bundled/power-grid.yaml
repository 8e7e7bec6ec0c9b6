version: 1
description: DC optimal power flow on an invented grid, with a device for each of its four areas

# With no topology, the mesh follows the tie lines. Any MATPOWER case file will do.
problem: {kind: power_flow, path: data/four-towns.m}
algorithm: admm

neighbor: {delay: 5ms, jitter: 1ms, loss: 1%, rate: 10Mbit}
flood: {protocol: speculative}
