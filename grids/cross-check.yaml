# Both solvers rerun Figure 7 and section 4.3, and break ties as they please.
instance:
  - {periods: 50, setup_cost: 50, demand: 1}
  - {periods: 24, setup_cost: 7, demand: 1}
method:
  - {engine: [gurobi, highs], ties: solver, window_length: {from: 4, to: 25}, overlap: [1, 2, 3]}
  - {engine: [gurobi, highs], ties: solver, window_length: [2, 3]}
where: (periods == 50) == (overlap > 0)
plots:
  - {x: window_length, y: gap, hue: engine, col: overlap, filter: {periods: 50}}
