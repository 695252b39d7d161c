"""Rebuilds a frame from a few of its digits. docs/develop/sparse-frames.md explains the idea.

Nothing here is on the air except masks, so all of it can change without touching a node. Nothing
here can make a reading wrong either: a guess counts only once the meter's tag, or the node's
digest, confirms the whole frame.

Start at `receiver`, which is what the link calls. Behind it:

    predictor, template, sealer   each list's last frame, opened and sealed again
    finders, numerals             where its numbers stand, and how they are written
    tracks, forecasts             how each number behaves
    priors, relations             what is known of numbers beforehand
    rebuild, search               guesses and questions for one frame
    offers, planner, masks        which masks the node gets, if any
"""
