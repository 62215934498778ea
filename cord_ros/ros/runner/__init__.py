"""What starts, feeds and watches a team for `cord team`."""
