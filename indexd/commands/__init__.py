"""The commands. Each imports the daemon and its clients only when it runs, so that `calc` starts quickly."""
