"""The outline, frames and verdicts, and the paced dynamics. Nothing here knows a datagram."""
