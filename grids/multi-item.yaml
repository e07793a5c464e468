# The MIP-based methods under one time limit, on generated instances with setup times.
instance:
  generator: multi-item
  items: 8
  periods: 15
  time_between_orders: 3
  setup_time: 20
  utilization: 0.8
  seed: {from: 1, to: 4}
method:
  - &common {name: [mip, lp-rounding], engine: highs, time_limit: 3, formulation: [aggregated, facility-location]}
  - {<<: *common, name: relax-and-fix, window_length: 3, overlap: 1, backtrack: true}
  - {<<: *common, name: fix-and-optimize, window_length: 3, overlap: 1, start: {backtrack: true}}
exact: {engine: highs, time_limit: 10}
plots:
  - {kind: box, x: method, y: gap_to_bound, hue: formulation}
  - {kind: scatter, x: seconds, y: gap_to_bound, hue: method, col: formulation, logx: true}
