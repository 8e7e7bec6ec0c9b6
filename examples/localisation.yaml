# Run it with `saddlemesh study examples/localisation.yaml`.
description: The time until 16 sensors on random positions have located a source to 10 m
scenario:
  topology: {kind: random_geometric, nodes: 16, side: 600m}
  problem: {kind: cvxpy, build: localisation.py:build, args: {noise_degrees: 2}}
  flood: {radio: {region: EU868, spreading_factor: 7}}
  stop: {tolerance: 1e-3}
seeds: 5
measure: localisation.py:metres_from_source
tolerance: {measure: 10}
variants:
  broadcast: {flood.protocol: broadcast}
  speculative: {flood.protocol: speculative}
vary:
  neighbor.delay: [10ms, 100ms, 1s]
  neighbor.loss: [0%, 20%]
  flood.radio.duty_cycle: [1%, 10%]
