"""The numerical methods. Each works on plain arrays, through a `Job`."""
