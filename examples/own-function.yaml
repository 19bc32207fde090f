# chaincast emulate examples/own-function.yaml --allow-code
version: 1
description: A program of your own as a function

network:
  links:
    - {between: [office, north], capacity: 100 Mb/s, delay: 2 ms}
    - {between: [north, server], capacity: 100 Mb/s, delay: 2 ms}
    - {between: [office, south], capacity: 100 Mb/s, delay: 5 ms}
    - {between: [south, server], capacity: 100 Mb/s, delay: 5 ms}

hosts:
  - {name: north, node: north, cpu: 50}
  - {name: south, node: south, cpu: 50}

functions:
  quota:
    cpu_per_mbps: 1
    live:
      command: [./byte_quota.py, run, "1000000"]
      export_state: [./byte_quota.py, export]
      import_state: [./byte_quota.py, import]
      cpu_quota: 25%

services:
  metered: {chain: [quota], deadline: 50 ms}

demands:
  - {name: uploads, service: metered, from: office, to: server, rate: 3 Mb/s}

step: 1 min
steps: 10
control: {headroom: 100%}
