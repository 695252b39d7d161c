"""The gateway as a long-running service.

Start with `gateway.Service`, which builds the parts and gives each a `worker` thread. The `sources`
put frames into the `inbox`. The `intake` passes each to its `meter`, which decodes it and rejects
replays. The `bookkeeper` judges the reading and puts it in the `store`, and `outputs` hands it to
`mqtt`, `tcp` and the status page. Every part reports its problems through the `reporter`.
"""
