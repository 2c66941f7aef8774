"""RST, the operator's end. All but `rst_client.api` is private, and may change in any release."""
