"""From a file as somebody saved or pasted it to the bytes that the port sent.

Nothing here decides what form a file has. `logs`, `strings` and `numbers` each propose ways to undo
what may have been done to it, `search` stacks them into recipes, and the frames that come out are
judged by their own CRC or tag. A new form of paste is a new proposal in one of those three.
"""
