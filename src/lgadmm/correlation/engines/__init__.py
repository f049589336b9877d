"""The methods that find an answer. `choice` lists them, and none knows another."""
