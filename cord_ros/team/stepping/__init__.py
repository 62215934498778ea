"""The dynamics as a team runs them: the default method and the published one."""
