# In Figure 6 of the paper, a window of 2 is never worse than a window of 1. Does that hold for
# other constant data? Only f / (h d) matters, so the demand may stay at 1.
instance: {demand: 1}
method: {window_length: 2, ties: [early, late]}
search:
  vary: {periods: {from: 2, to: 100}, setup_cost: {from: 0.25, to: 400, step: 0.25}}
  against: {window_length: 1}
  evaluations: 60000
