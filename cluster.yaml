# Named clusters, for `harness run GRID --cluster NAME`. docs/cluster-reference.md explains every key.
default: local

clusters:
  local:
    kind: local                 # one worker per core, on loopback, with TLS
  #   workers: 4
  #   threads: 1                # solver threads per run
  #   memory: 4GB               # per run
  #   gurobi_sessions: 2        # at most this many at once

  # shared:
  #   kind: scheduler           # one that is running already
  #   address: tls://dask.example.org:8786
  #   tls_ca_file: ~/keys/ca.pem
  #   tls_cert: ~/keys/client.pem
  #   tls_key: ~/keys/client.key

  # from-python:
  #   kind: client              # the settings for harness.run(..., cluster=client)
  #   wait: 2h

  # lab:
  #   kind: ssh
  #   hosts: [node1.example.org, node2.example.org]   # the first also runs the scheduler
  #   workers: 8                # per host
  #   python: /opt/harness/bin/python

  # hpc:
  #   kind: slurm
  #   jobs: 10
  #   cores: 8                  # per job
  #   memory: 16GB              # per job; 2GB per core unless given
  #   walltime: 12:00:00        # twelve hours; a job that reaches it is replaced
  #   queue: normal
  #   account: my-project
  #   setup: [module load python]
  #   interface: ib0

  # pbs-pro: {kind: pbs, jobs: 4, cores: 8, walltime: 4h, queue: workq}
  # torque: {kind: torque, workers: 32, cores: 8, memory: 16GB, walltime: 4h, queue: batch}
  # grid-engine: {kind: sge, jobs: 20, memory: 2GB, walltime: 90m, queue: all.q}
  # spectrum: {kind: lsf, jobs: 4, cores: 4, memory: 8GB, walltime: 1-00:00:00}
