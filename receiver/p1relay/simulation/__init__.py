"""The real node and gateway, put together on modelled hardware, for `demo` and `simulate`.

Start at `world`, which puts a gateway and its nodes on one modelled air, in simulated time. A
`trial` plays a capture through a world, `tally` counts what arrives and what it costs, and `report`
puts that into figures and words.
"""
