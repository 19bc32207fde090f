"""The OpenFlow side: pure code that turns lanes into rules and counters into rates, and the app that sends."""
