# PBS, through dask-jobqueue. Copy this with `georel init pbs`, edit it, and pass it to --cluster.
# Jobs are asked for as work waits. Each worker retires at about 85% of the wall time, and is replaced.
workers: 8                  # the most worker processes; --workers overrides it
jobqueue:
  pbs:                      # any option of dask_jobqueue.PBSCluster
    cores: 1                # for each job, with one worker process on each
    memory: 2GB             # for each job
    walltime: "01:00:00"
    # queue: short
    # account: my-project
    # interface: ib0        # the network on which the nodes reach this machine
    # log-directory: logs
    # job-script-prologue: ["module load python"]
