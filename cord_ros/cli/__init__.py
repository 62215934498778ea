"""The `cord` command, one module a subcommand."""
