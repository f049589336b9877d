"""What is worked out once, before any iteration: scaling, step sizes, and the restated problem."""
