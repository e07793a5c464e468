# Relax-and-Fix on the public benchmark library, by class. docs/library.md explains it.
instance:
  library: ../LotSizingDataModel.Benchmarks  # a clone
  family: null  # all, or as in [CATTRYSSE1990, TRIGEIRO1989]
  class: null
  sample: 5     # of each class; these instances have reference values
method:
  name: relax-and-fix
  window_length: [2, 4]
  overlap: [0, 1]
  backtrack: true
  engine: highs
  time_limit: 60
exact: false
tables:
  - name: classes
    rows: [family, class, setting]
    columns: [cost, gap, time]
    published: data/reference-values.csv
