version: 1
seed: 1
topology: {kind: line, nodes: 2}
problem:
  kind: custom
  dimension: 2
  devices:
  - private: 0
    cost:
      kind: quadratic
      Q: [1.0, 4.0]
      q: [-3.0, -2.0]
      constant: 0.0
    constraints:
    - kind: linear
      A:
      - [1.0, 1.0]
      b: [1.0]
  - private: 0
    cost:
      kind: quadratic
      Q: 2.0
      q: [0.0, -6.0]
      constant: 0.0
    box: [-2.0, 2.0]
algorithm: {name: dapdb, steps: auto}
neighbor: {delivery: reliable}
flood: {protocol: broadcast}
recovery: {restarts: 20, checkpoint_every: 50}
stop: {tolerance: 1e-06, iterations: 10000, timeout: 30s}
record: {trace: false, reference: auto}
time_scale: 1.0
