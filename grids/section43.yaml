# Section 4.3's counter-example: a window of 3 does worse than a window of 2.
instance:
  periods: 24
  setup_cost: 7
  demand: 1
method:
  name: relax-and-fix
  window_length: [2, 3]
  ties: [early, late, best, worst]
plots:
  - {x: window_length, y: cost, hue: ties}
