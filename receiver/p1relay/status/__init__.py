"""The status page, `/metrics` and `/healthz`.

Everything that is served is worked out from a snapshot of `health.overview` or from the history,
on the server's own threads, so a slow browser never holds up reception. Start with `app`.
"""
