"""The page, the API and /metrics of a running scenario. docs/watching.md describes them."""
