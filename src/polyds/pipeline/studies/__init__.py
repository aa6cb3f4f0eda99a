"""One file for each kind of study, and the measuring that they share.

Reading a config imports the kinds, so each imports its solver only when it solves.
"""
