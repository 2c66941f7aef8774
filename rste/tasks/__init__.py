"""One module per task. A task takes a message, calls the layers below and posts a message."""
