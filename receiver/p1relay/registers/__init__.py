"""The earlier name of `p1relay.metering`."""
