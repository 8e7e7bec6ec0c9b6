topology: {kind: line, nodes: 2}
problem:
  kind: custom
  dimension: 2
  devices:
    - cost: {kind: quadratic, Q: [1, 4], q: [-3, -2]}
      constraints: [{kind: linear, A: [[1, 1]], b: [1]}]
    - {cost: {kind: quadratic, Q: 2, q: [0, -6]}, box: [-2, 2]}
