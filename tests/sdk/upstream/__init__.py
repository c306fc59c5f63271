"""The mock upstreams. `python -m upstream` starts them on free loopback ports."""
