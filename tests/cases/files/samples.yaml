topology: {kind: file, path: samples.csv, loss: {attribute: loss}}
problem: {kind: qp}
