# How far from the optimum can Relax-and-Fix be, by horizon and window?
instance: {periods: [6, 12, 18, 24], setup_cost: 100}
method: {window_length: [1, 2, 3, 4]}
search:
  vary: {demand: {from: 0, to: 100, per_period: true}}
  evaluations: 60000
