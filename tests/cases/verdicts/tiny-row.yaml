# x0 + x1 <= 1, with both sides multiplied by 1e-7. Right: x = (0.5, 0.5).
topology: {kind: line, nodes: 2}
problem:
  kind: custom
  dimension: 2
  devices:
    - {cost: {kind: quadratic, Q: 1, q: [-3, -3]}, constraints: [{kind: linear, A: [[1e-7, 1e-7]], b: [1e-7]}]}
    - {cost: {kind: quadratic, Q: 1, q: [-3, -3]}}
