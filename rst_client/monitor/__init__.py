"""Threshold monitoring: how small an event the network could have seen, where, and when."""
