# Propositions 5 to 8: cost / optimum grows with the horizon.
instance:
  periods: [64, 256, 1024, 4096]
  # With a large M and f = T, there would be no second setup to look at.
  setup_cost: periods if big_m == 'remaining' else periods / 2
  demand: 1
method:
  name: relax-and-fix
  big_m: [remaining, 1000000]
  window_length: [1, 2, 4]
  overlap: [0, 2]
  ties: [early, late, best, worst]
where: overlap < window_length and (big_m == 'remaining' or window_length == 1)
plots:
  - {x: periods, y: gap, hue: window_length, col: big_m, filter: {ties: early, overlap: 0}, logx: true, logy: true}
