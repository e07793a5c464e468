# A planner's table. Its columns give demands, costs and capacity, and the grid fills in the rest.
instance:
  file: data/plant.csv            # a path, a list or a glob, from this file's folder
  holding_cost: [0.5, 1, 2]
method:
  window_length: [1, 2, 3]
  backtrack: true
plots:
  - {x: window_length, y: gap, hue: holding_cost}
