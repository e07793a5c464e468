# The paper's open question (section 5): do some (l,S) inequalities bound the worst case of
# Relax-and-Fix? These are its instances with d = h = 1 and f = T, and each inequality covers at most
# `cut_span` periods. docs/worst-case.md has the results. The grid takes a few minutes.
instance:
  periods: [25, 50, 100, 200]
  setup_ratio: 1
  demand: 1
method:
  - {name: relax-and-fix, window_length: 1, ties: early}  # no cuts: "(none)" in the plot
  - name: relax-and-fix
    window_length: 1
    ties: early
    engine: highs
    formulation: aggregated-ls
    cut_span: [1, 2, 4, 8]
plots:
  - {x: periods, y: gap, hue: cut_span}
