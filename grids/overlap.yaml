# A tour of the grid format. Run it, then `harness report`.
vars:
  scale: [1, 2]                       # a free axis, for use in expressions
instance:
  periods: 50 * scale                 # an expression over any other parameter
  setup_ratio: [0.5, 1, 2]            # f/T; a list is an axis
  demand: 1                           # or one value per period: {series: [4, 0, 7]}
  holding_cost: 1
method:
  name: relax-and-fix
  window_length: {from: 1, to: 10}    # a range includes both ends
  overlap: [0, 1, 2, 3]
  ties: [early, late]
where: overlap < window_length        # leaves out the other combinations
exact: {engine: auto, time_limit: 60} # or false
plots:
  - {x: window_length, y: gap, hue: overlap, col: setup_ratio}
  - {kind: heatmap, x: window_length, y: overlap, value: gap, aggregate: max, filter: {scale: 1}}
