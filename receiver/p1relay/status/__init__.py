"""The gateway's web server: the status page, its CSV files, and the routes for other programs.

Every response is computed on the server's own threads, from a snapshot of the gateway's state
(`health.overview`) or from the stored history. A slow browser therefore never delays the reception
of readings. Start with `app`.
"""
