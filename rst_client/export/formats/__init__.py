"""A module for each format, with one function: `encode(event, names) -> Files`.

It gives every file of the event, or raises RsteError with the reason why it cannot.
"""
