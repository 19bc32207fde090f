version: 1
network:
  links:
  - between: [a, b]
    capacity: 100
    delay: 1 ms
  - between: [b, c]
    capacity: 100
    delay: 1 ms
  - between: [a, c]
    capacity: 100
    delay: 5 ms
hosts:
- {name: near, node: a, cpu: 10}
- {name: far, node: c, cpu: 40}
functions:
  firewall: {cpu_per_mbps: 1}
services:
  web:
    chain: [firewall]
    deadline: 100 ms
    revenue: 100
demands:
- name: rising
  service: web
  from: a
  to: b
  rate: [4, 4, 20, 20, 20]
step: 10 s
policy: greedy
name: scenario
