topology: {kind: file, path: near-names.csv}
problem: {kind: qp}
