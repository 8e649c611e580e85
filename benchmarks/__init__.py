"""Speed and size figures. docs/performance.md has the method and the current results."""
