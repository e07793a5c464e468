# Your own instances and your own heuristic. Running this grid runs that code.
instance:
  builder: data/own.py:ramp
  periods: 24
  growth: [0, 0.05, 0.1]          # the builder's parameters are axes
method:
  - name: data/own.py:every_few_periods
    interval: [2, 3, 4]           # and so are the method's
  - name: silver-meal
plots:
  - {x: growth, y: gap, hue: interval, col: method}
