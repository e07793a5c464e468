# Figure 4: the period of the second setup, as the setup cost grows.
instance:
  periods: 50
  setup_cost: {from: 1, to: 200}
  demand: 1
method:
  name: relax-and-fix
  window_length: 1
  ties: [early, late]
