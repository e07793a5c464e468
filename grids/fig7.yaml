# Figure 7: more overlap is not always better.
instance:
  periods: 50
  setup_cost: 50
  demand: 1
method:
  name: relax-and-fix
  window_length: {from: 4, to: 25}
  overlap: [1, 2, 3]
  ties: [early, late, best, worst]
