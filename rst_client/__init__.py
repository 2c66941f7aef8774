"""RST, the operator's end. Every module below is private and may change in any release."""
