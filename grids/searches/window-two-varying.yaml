# Can a window of 2 be worse than a window of 1 once the demand varies?
instance: {setup_cost: 100}
method: {window_length: 2}
search:
  vary: {periods: {from: 2, to: 12}, demand: {from: 0, to: 100, per_period: true}}
  against: {window_length: 1}
  evaluations: 60000
