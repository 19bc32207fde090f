"""Chaincast: forecast traffic, place network functions, and prove the result with real packets."""
