"""Draws the pictures of the hardware manual as SVG text.

`connector`, `schematic` and `wiring` each make one picture. Start with `sheet`, the canvas that
they all draw on. `stripboard` says which hole each lead goes in, and `bodies` draws the parts.
"""
