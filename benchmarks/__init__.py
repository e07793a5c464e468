"""Speed, memory, solution quality and crash safety. docs/performance.md has the figures."""
