"""Arrays in, arrays out. Nothing here knows of asyncio or files.

Modules say `import scipy`, which loads each of its parts on first use: they take seconds, and a
command that only reads a config needs none.
"""
