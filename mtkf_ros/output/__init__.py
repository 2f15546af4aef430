"""From estimates to the messages that the package sends."""
