# The classical single-item rules against Relax-and-Fix, on random demand.
instance:
  generator: random
  periods: 52
  demand: 100                     # the mean
  demand_variation: [0.2, 1]
  setup_cost: [200, 800, 3200]
  seed: {from: 1, to: 30}
method:
  - name: [silver-meal, least-unit-cost, part-period-balancing, eoq, freeland-colley, lot-for-lot, wagner-whitin]
  - name: relax-and-fix
    window_length: [4, 12]
    overlap: window_length / 2
plots:
  - kind: box
    x: method
    y: gap
    hue: window_length
    filter: method not in ('lot-for-lot', 'freeland-colley')   # theirs would dwarf the rest
  - {kind: heatmap, x: setup_cost, y: method, value: gap, col: demand_variation}
