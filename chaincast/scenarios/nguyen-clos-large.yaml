version: 1
description: Nguyen et al.'s data centre of 24 servers, with nine chains of random rates, for the least energy

parameters:
  upsilon: 3       # requests fixed per solve
  soft: false      # true lets a chain be late, at the price of lambda
  lambda: 100000   # watt-hours per millisecond late
  gamma: 1         # the paper states neither Γ nor the deviation for this study
  deviation: 30%
  deadline: 0.2 ms
  licences: 10
  chains: 9

network:
  topology: "clos:3"
  capacity: 20 Gb/s   # our choice: a switch's 120 Gb/s over six ports
  every_link: {delay: 0 ms}
  nodes:
    - {nodes: {match: "core-*"}, <<: &switch {idle_power: 30 W, peak_power: 60 W, bandwidth: 120 Gb/s}}
    - {nodes: {match: "agg-*"}, <<: *switch}
    - {nodes: {match: "edge-*"}, <<: *switch}

# Table III's four classes, in turn. A core has a CPU of 1000, which is 1 Gb/s of the simplest function.
hosts:
  - nodes: {match: "server-*"}
    core_cpu: 1000
    cores: {cycle: [4, 6, 8, 10]}
    idle_power: {cycle: [70 W, 75 W, 80 W, 100 W]}
    peak_power: {cycle: [200 W, 250 W, 300 W, 350 W]}

# One over Table III's processing coefficients.
functions:
  monitor: {cpu_per_mbps: 1, licences: $licences}
  firewall: {cpu_per_mbps: 1.1111, licences: $licences}
  ids: {cpu_per_mbps: 1.4286, licences: $licences}
  wan-optimiser: {cpu_per_mbps: 1.6667, licences: $licences}
  video-optimiser: {cpu_per_mbps: 1.6667, licences: $licences}

# The paper gives its three chains, of twelve requests in all, only as a figure. These are our own.
services:
  web: {chain: [firewall, monitor, wan-optimiser, ids], deadline: $deadline}
  voice: {chain: [firewall, monitor, ids], deadline: $deadline}
  video: {chain: [firewall, monitor, wan-optimiser, video-optimiser, ids], deadline: $deadline}

demands:
  - service: [web, voice, video]
    count: $chains
    from: core-1
    to: core-1
    rate: {uniform: [0.5 Gb/s, 2.5 Gb/s]}
    deviation: $deviation

queueing: {links: true}
rules: {gamma: $gamma, soft_deadlines: $soft}
objective: {energy: 1, rejections: 10000}
policy: xsodl
policy_options:
  xsodl: &rounding {upsilon: $upsilon, lateness_penalty: $lambda}
  maxz-rounding: *rounding
  ffca: *rounding
step: 1 h   # so that watt-hours read as watts
steps: 1
