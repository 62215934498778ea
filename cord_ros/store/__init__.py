"""The team's logs, and the graph that grows from them."""
