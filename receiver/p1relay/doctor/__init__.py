"""The checks behind `p1relay doctor`, each of which yields a `check.Check` with a verdict.

`machine` and `store` examine the configuration, the broker and the state folder. `cable` and
`radio` listen for the meter as the gateway would, and `evidence` judges what they heard. Start with
`p1relay.cli.doctor`, which runs the checks in order.
"""
