"""Rebuilds a frame from a few of its digits. docs/develop/sparse-frames.md explains the idea.

Nothing here is on the air except masks, so all of it can change without touching a node. Nothing
here can make a reading wrong either: a guess counts only once the meter's tag, or the node's
digest, confirms the whole frame.

The link uses only `receiver` and `room`. Behind them:

    predictor, template, sealer, ending     each list's last frame, opened and sealed again
    text_numbers, binary_numbers, numerals  where its numbers stand; all that knows a syntax
    tracks, track, forecast*                how each number behaves
    habits, relations                       what is known of numbers beforehand
    rebuild, search                         guesses and questions for one frame
    offers, planner, masks, savings         which masks the node gets, if any
    memory                                  what outlives a restart
"""
