"""Rebuilds a frame from a few of its digits. docs/develop/sparse-frames.md explains the idea.

The node sends only the nibbles that a *mask* selects, and the gateway guesses the rest from earlier
frames. If no guess is right, it sends a *question* for more nibbles. A guess is accepted only when
the meter's tag or the node's digest confirms the whole frame, so it cannot make a reading wrong.
The node knows only the masks, so the prediction can change without an update of the node.

Start at `receiver`, which the link calls. It uses these modules:

    predictor, template, sealer   each list's last frame, decrypted and encrypted again
    finders, numerals             where its numbers stand, and how they are written
    tracks, forecasts             how each number behaves
    priors, relations             what is known of numbers beforehand
    rebuild, search               guesses and questions for one frame
    offers, planner, masks        which masks the node gets, if any
"""
