"""The user's own code in a study: importing it, and sending it to the workers.

Code that a path names is imported afresh for each study, and again by each worker.
An object is pickled as it is in memory.
"""
