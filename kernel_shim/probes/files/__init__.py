"""
Observes the files that a cell reads and writes, and collects the evidence for undoing its changes.
"""
