"""Connects the service to the operating system.

Start with `supervision`, the main thread's loop, which handles signals and systemd's watchdog.
`locks` keeps two gateways from sharing a folder or a radio. `accounts` lets a command under sudo
act as the gateway's user, and `ownership` gives away the files that such a command writes.
`journal` gives the log its priorities. `descriptors` recognises when file descriptors have run out.
"""
