# Figure 6: a window of 2 against a window of 1.
instance:
  periods: 50
  setup_cost: {from: 1, to: 200}
  demand: 1
method:
  name: relax-and-fix
  window_length: [1, 2]
  ties: [early, late, best, worst]
