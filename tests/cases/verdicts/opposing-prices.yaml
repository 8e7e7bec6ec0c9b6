# Two large prices cancel, and hide a gentle slope. Right: x = (0, 1000), objective -1000, with dapdb and with pg_extra.
topology: {kind: line, nodes: 2}
problem:
  kind: custom
  dimension: 2
  devices:
    - cost: {kind: quadratic, Q: [1, 1e-3], q: [1e7, -1]}
    - cost: {kind: quadratic, Q: [1, 1e-3], q: [-1e7, -1]}
