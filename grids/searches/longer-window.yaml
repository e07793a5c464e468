# Section 4.3 of the paper: a longer window can be worse, even with constant data.
instance: {demand: 1}
method: {window_length: [3, 4, 5]}
search:
  vary: {periods: {from: 4, to: 30}, setup_cost: {from: 1, to: 60}}
  against: {window_length: window_length - 1}
