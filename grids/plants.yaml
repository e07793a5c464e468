# Each feature of docs/models.md on a generated instance, and then several of them together.
instance:
  - &plain {label: plain, generator: multi-item, items: 4, periods: 6, utilization: 0.6, seed: 1}
  - {<<: *plain, label: levels, levels: 2, utilization: 0.5}
  - {<<: *plain, label: lead time, lead_time: 1}
  - {<<: *plain, label: identical machines, machines: 2}
  - {<<: *plain, label: unlike machines, machine_count: 2, utilization: 0.5}
  - {<<: *plain, label: resources, resource_count: 2, overtime_cost: 5}
  - {<<: *plain, label: families, family_count: 2}
  - {<<: *plain, label: carry-over, carry_over: true}
  - {<<: *plain, label: changeovers, changeovers: true}
  - {<<: *plain, label: small buckets, small_buckets: true, utilization: 0.3, backlog_cost: 5}
  - {<<: *plain, label: stock limits, max_stock: 120, storage_capacity: 250}
  - {<<: *plain, label: final backlog, backlog_cost: 2, final_backlog: true, utilization: 1.1}
  - {<<: *plain, label: together, levels: 2, machine_count: 2, changeovers: true, backlog_cost: 20}
method:
  - {name: [mip, lp-rounding], engine: highs}
  - {name: relax-and-fix, engine: highs, window_length: 2, backtrack: true}
  - {name: fix-and-optimize, engine: highs, window_length: 2, start: {backtrack: true}}
exact: {engine: highs}
plots:
  - {kind: heatmap, x: method, y: instance, value: gap}
