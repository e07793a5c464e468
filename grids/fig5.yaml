# Figure 5: delta C(k), iteration by iteration.
instance:
  periods: 50
  setup_cost: 50
  demand: 1
method:
  name: relax-and-fix
  window_length: 1
  ties: early
  trace: true
