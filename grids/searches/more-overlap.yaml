# Section 4.4 of the paper: more overlap can be worse, even with constant data.
instance: {demand: 1}
method: {window_length: 4, overlap: [1, 2, 3]}
search:
  vary: {periods: {from: 4, to: 30}, setup_cost: {from: 1, to: 60}}
  against: {overlap: overlap - 1}
