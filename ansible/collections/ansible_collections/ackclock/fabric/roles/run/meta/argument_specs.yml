---
argument_specs:
  main:
    short_description: Runs one traffic pattern on the play's hosts, and merges the results
    options:
      ackclock_address:
        description: This host's address in the test, as ADDR/LEN. With no device, one that the kernel has
        type: str
        required: true
      ackclock_device:
        description: This host's --dev. Empty is the shared mode
        type: str
      ackclock_gateway:
        description: This host's --gateway
        type: str
      ackclock_cores:
        description: This host's --cores
        type: list
        elements: str
      ackclock_settings:
        description: More of ackclock's settings for this host, by key
        type: dict
      ackclock_program:
        description: The program on this host, by name or path
        type: str
      ackclock_install:
        description: Whether to install the package
        type: bool
      ackclock_deb:
        description: A package file on the controller, to install on this host
        type: str
      ackclock_package:
        description: With no such file, the package to take from this host's apt sources, as NAME or NAME=VERSION
        type: str
      ackclock_service:
        description: What to do if ackclock.service is running on this host
        type: str
        choices: [refuse, stop, ignore]

      # The rest must be the same for all hosts.
      ackclock_pattern:
        description: Who sends to whom
        type: str
        choices: [pairs, incast, all-to-all, permutation]
      ackclock_pairs:
        description: For pairs, a list of [SENDER, RECEIVER]. Empty pairs the hosts in their order
        type: list
        elements: list
      ackclock_receiver:
        description: For incast, the host that receives. Empty is the first
        type: str
      ackclock_seed:
        description: For permutation, what chooses it
        type: int
      ackclock_time:
        description: Seconds of data
        type: float
      ackclock_omit:
        description: Seconds of warm-up before that, not counted
        type: float
      ackclock_interval:
        description: Seconds between reports
        type: float
      ackclock_streams:
        description: Streams for each pair
        type: int
      ackclock_rate:
        description: A limit on each stream's rate, such as 200M
        type: str
      ackclock_congestion:
        description: The congestion control, as for -C
        type: str
      ackclock_port:
        description: The servers' port
        type: int
      ackclock_title:
        description: The report's title
        type: str
      ackclock_expect:
        description: What the merged result must meet, as for --expect
        type: list
        elements: str
      ackclock_clock:
        description: What to do with a host whose clock is off
        type: str
        choices: [correct, refuse]
      ackclock_clock_tolerance:
        description: Seconds by which a clock may be off and be left alone
        type: float
      ackclock_lead_time:
        description: Seconds from the plan to the start of the data. 0 works it out
        type: float
      ackclock_lease:
        description: Seconds for which an endpoint goes on without word from the controller. 0 works it out
        type: float
      ackclock_results:
        description: The folder on the controller in which each run makes its own
        type: str
      ackclock_controller_program:
        description: The program on the controller, which merges the results and writes the report
        type: str
  stop:
    short_description: Stops the endpoints that this role started on the play's hosts
    options:
      ackclock_run:
        description: The name of the run to stop. By default, all of them
        type: str
