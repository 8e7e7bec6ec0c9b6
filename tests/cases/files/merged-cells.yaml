topology: {kind: ring, nodes: 3}
problem: {kind: lasso, l1: 0.001, data: {path: merged-cells.xlsx, label: load, missing: mean}}
