"""Plans that users made or edited, for `harness check`."""
