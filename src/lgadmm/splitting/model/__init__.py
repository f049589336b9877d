"""What is asked: blocks, their maps and the named rows, checked and laid out as one `BlockProblem`."""
