# Worker processes on this machine. Everything listens on 127.0.0.1 only.
local:
  threads_per_worker: 1
# workers: 4          # one for each core if left out; --workers overrides it
