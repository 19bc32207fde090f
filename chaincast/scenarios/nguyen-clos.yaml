version: 1
description: Nguyen et al.'s data centre of 8 servers, with three uncertain chains, for the least energy

parameters:
  gamma: 1         # the paper sweeps 0 to 3
  deviation: 30%   # and 10%, 30% and 50%
  margin: 1        # of safety-margin, which takes 0.25 to 0.75 with gamma 0
  deadline: 0.2 ms
  licences: 3
  load: 1

network:
  topology: "clos:1"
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

# The rates, too, were in the figure.
demands:
  - {name: web, service: web, rate: 1.5 Gb/s * $load, <<: &all {from: core-1, to: core-1, deviation: $deviation}}
  - {name: voice, service: voice, rate: 1 Gb/s * $load, <<: *all}
  - {name: video, service: video, rate: 2 Gb/s * $load, <<: *all}

queueing: {links: true}
rules: {gamma: $gamma}
objective: {energy: 1, rejections: 10000}
policy: xsodl
policy_options:
  safety-margin: {margin: $margin}
step: 1 h   # so that watt-hours read as watts
steps: 1
