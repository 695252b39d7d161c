"""The gateway as a long-running service.

Start with `gateway.Service`, which builds the parts and runs them on `worker` threads. The
`sources` put frames into the `inbox`, a queue. The `intake` passes each frame to its `meter`, whose
`read` method lists a reading's steps: the `decoder` decodes it, the `replay_guard` refuses replays,
the `bookkeeper` has it judged, the `store` commits it, and `outputs` publishes it to `mqtt`, `tcp`
and the status page. Every part reports its problems through the `reporter`.
"""
