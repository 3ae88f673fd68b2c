"""What results mean to an engineer: one number to believe, a verdict, and the inputs ranked."""
