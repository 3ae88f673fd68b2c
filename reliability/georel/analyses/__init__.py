"""The public analyses. Each checks its options, runs a method and labels what it returns."""
