"""The gateway as a long-running service.

Start with `gateway.Service`, which builds the parts and runs them on `worker` threads. The
`sources` put frames into the `inbox`, a queue. The `intake` passes each frame to its `meter`, which
decodes the frame and rejects replays. The `bookkeeper` checks the reading's date and registers for
plausibility, and puts the reading in the `store`. Then `outputs` hands the reading to `mqtt`, `tcp`
and the status page. Every part reports its problems through the `reporter`.
"""
