"""Digitizers, and what stands in for them."""
