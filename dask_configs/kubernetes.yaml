# A Dask cluster that already runs on Kubernetes, reached by its scheduler's address.
# Its workers' image must hold the same versions of Python, georel, numpy and scipy as this machine.
# From outside the cluster, forward the port first:
#   kubectl port-forward service/dask-scheduler 8786:8786
scheduler:
  address: tcp://127.0.0.1:8786    # from a pod inside it: tcp://dask-scheduler:8786
  timeout: 10                      # seconds to wait for an answer
