---
# meta/argument_specs.yml describes these.
ackclock_device: ""
ackclock_gateway: ""
ackclock_cores: []
ackclock_settings: {}
ackclock_program: ackclock
ackclock_install: true
ackclock_deb: ""
ackclock_package: ackclock
ackclock_service: refuse

ackclock_pattern: pairs
ackclock_pairs: []
ackclock_receiver: ""
ackclock_seed: 1
ackclock_time: 10
ackclock_omit: 0
ackclock_interval: 1
ackclock_streams: 1
ackclock_rate: ""
ackclock_congestion: ""
ackclock_port: 5201
ackclock_title: ""
ackclock_expect: []
ackclock_clock: correct
ackclock_clock_tolerance: 0.01
ackclock_lead_time: 0
ackclock_lease: 0
ackclock_results: ackclock-results
ackclock_controller_program: ackclock

# A module then takes one round trip and not five.
ansible_pipelining: true
