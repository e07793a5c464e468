# Figure 3: the gap when the window is a root of the horizon, with f = T.
vars:
  power: [2, 3, 4]
instance:
  periods: window_length ** power
  setup_ratio: 1
  demand: 1
method:
  name: relax-and-fix
  window_length: {from: 2, to: 12}
  ties: [early, late, best, worst]
