"""Backs up and restores the gateway, and renames or removes a meter together with its data.

Start with `backup` and `restore`. Both use `backup_file`, which knows the two kinds of backup, and
`stored_history`, which compares the histories in two files. `meters` changes the configuration and
the store together. Each of the three commands raises `RecoveryError`.
"""
