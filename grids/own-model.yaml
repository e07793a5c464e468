# Any MIP, as an LP or MPS file. The pattern gives each integer variable its stage.
instance:
  file: data/batches.lp
  stages: '_(?P<stage>\d+)$'
method:
  name: [relax-and-fix, fix-and-optimize]
  window_length: [1, 2]
