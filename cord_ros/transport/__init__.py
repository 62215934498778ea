"""Who is in reach, what they lack, and the datagrams. Nothing here knows any geometry."""
