"""Where work runs. Methods see only a `Runner`."""
