"""The centre, which stations call: `rst serve`."""
