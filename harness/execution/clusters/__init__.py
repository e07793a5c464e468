"""Where sweeps run. A kind of cluster is its settings, and a `start`."""
