"""Rebuilds a frame from a few of its digits. docs/develop/sparse-frames.md explains the idea.

The node sends only the nibbles that a *mask* selects, and the gateway guesses the rest from earlier
frames. If no guess is right, the gateway sends a *question*: a request for more nibbles. A guess is
accepted only when the meter's authentication tag or the node's digest confirms the whole frame, so
guessing cannot make a reading wrong. The node knows only the masks, so the gateway's way of
guessing can change without an update of the node.

Start at `receiver`, which the rest of the link calls. It uses these modules:

    predictor, template   keep the meter's latest frame of each layout, decrypted
    order                 keeps replayed and renumbered frames from steering the guesses
    sealer                turns a guessed plaintext back into an encrypted frame
    finders, numerals     locate the numbers in a frame, and read and write them
    tracks, forecasts     forecast each number from its history
    priors, relations     say how numbers usually change, and how they depend on each other
    rebuild, search       guess one frame, and ask the node for more nibbles
    offers, planner       choose the masks, and decide when to send new ones
    masks                 encodes the masks
"""
