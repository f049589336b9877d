"""What makes an answer exact and proves it: the floor, certificates, rounding and diagnosis."""
