"""Many matrices at once: the stacks that `calibrate` takes, and `calibrate_many` on any executor."""
