"""Writes the files for `p1relay init`, `node install` and `radio install`.

`config_text` writes the gateway's configuration, and `config_edits` changes it. For a board, start
with `drive`, which copies the files that `program` collects to the CircuitPython drive.
`node_settings` and `settings_text` produce the board's settings.toml.
"""
