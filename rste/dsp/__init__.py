"""Arrays in, arrays out. Nothing here knows of asyncio or files."""
