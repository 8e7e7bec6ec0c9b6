# The paper's steps, with a curved and an affine constraint on one device. Right: it runs.
topology: {kind: line, nodes: 2}
algorithm: {steps: paper}
problem:
  kind: custom
  dimension: 2
  dual_bound: auto
  devices:
    - cost: {kind: quadratic, Q: 1, q: [0, -9]}
      box: [-10, 10]
      constraints:
        - {kind: ellipsoid, A: 2, center: [0.5, 0], bound: 1}
        - {kind: linear, A: [[1, 1]], b: [5]}
    - {cost: {kind: quadratic, Q: 1, q: [0, -9]}, box: [-10, 10]}
