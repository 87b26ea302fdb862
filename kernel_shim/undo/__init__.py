"""
The journal and the store: the only code that removes or replaces a user's file.

A change reaches the `journal` as a step in one of two ways. `observed` makes steps of the changes
that Python announces. `watching` finds the others by comparing the disk with a `snapshot`, and
`attribution` decides from the `evidence` whose they are;
`backups` has kept their originals. `undoing` takes the steps
back. `disk` alone touches a user's path, and keeps what was there in the `store`.
"""
