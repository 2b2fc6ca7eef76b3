"""The record of recent imports, and the journals from which `store.writing.undoing` takes one back.

An import marks the links that it adds or changes with its serial, and any later write of one clears the mark. Its
journal has the links that it changed or removed, as they were, and the users and items that it made or changed.
"""
