# Figure 8: the largest gap by capacity utilization d/C.
instance:
  periods: 50
  setup_cost: 50
  capacity: {from: 1, to: 10}
  demand: {from: 1, to: capacity}
method:
  name: relax-and-fix
  window_length: {from: 1, to: 10}
  big_m: [remaining, tight]
  ties: [early, late, best, worst]
