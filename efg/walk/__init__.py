"""The one walk that turns any game tree into sequence form, checking it on the way."""
