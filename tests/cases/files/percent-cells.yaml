topology: {kind: file, path: percent-cells.xlsx, loss: {attribute: "loss %", full: 100}}
problem: {kind: qp, dimension: 4}
stop: {iterations: 1000, tolerance: 0}
