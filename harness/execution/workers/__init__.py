"""What runs on a worker: the tasks, their plugin, the runner processes and their watchdog."""
