seed: 2
topology: {kind: ring, nodes: 3}
problem: {kind: svm, data: {path: one-class-left.csv, label: state, holdout: 30%}}
stop: {iterations: 1000}
