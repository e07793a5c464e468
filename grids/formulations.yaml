# Figure 6's instances under each formulation: only the aggregated one has a gap (the paper's section 5).
# It takes a few minutes, nearly all of them for separating the (l,S) inequalities.
instance:
  periods: 50
  setup_cost: {from: 1, to: 200}
  demand: 1
method:
  name: relax-and-fix
  window_length: [1, 2]
  formulation: [aggregated, aggregated-ls, facility-location, shortest-path]
plots:
  - {x: setup_ratio, y: gap, hue: formulation, col: window_length}
