# How does the worst case on short horizons fall as (l,S) inequalities are added? Each covers at most
# `cut_span` periods. The grid ls-horizon has long horizons. This search takes a few minutes.
instance: {periods: 8, setup_cost: 100}
method:
  engine: highs
  formulation: aggregated-ls
  cut_span: [1, 2, 3, 4, 6, 8]
  ties: early
search:
  vary: {demand: {from: 0, to: 100, per_period: true}}
  evaluations: 2000
