"""
The journal and the store: the only code that removes or replaces a user's file.

`evidence` and `watching` put steps in a `journal`, `undoing` takes them back, and `recovery` sees
to what could not be. `disk` alone touches a user's path, and keeps what was there in the `store`.
"""
