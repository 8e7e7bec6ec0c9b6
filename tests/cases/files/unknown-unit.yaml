topology: {kind: positions, path: unknown-unit.csv, range: 2km, columns: {x: x/km, y: y/km}}
problem: {kind: qp, dimension: 4}
