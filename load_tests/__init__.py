"""Load tests, benchmarks and faults. By default they use only loopback, and stop by themselves.

The load tests are at the top:
    load: `make load` sends the trace with `locustfile`, then at a fixed rate with `arrivals`.
    recording: `make trace` records simulated traffic, in the format that `trace` reads and checks.
    replay: `make replay` compares the real service with the offline simulator.

The folders hold the rest:
    benchmarks: Speed and memory. `bench` runs them for `make bench`.
    studies: What policies, predictions and statistical tests achieve. `bench` runs these too.
    faults: `make faults` kills and stalls processes under traffic, then audits the results.
    rig: The processes, Redis set-ups and load generator that all of these and the tests use.
"""
