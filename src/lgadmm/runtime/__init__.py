"""The machine and the process: threads, memory, compiling, progress, files written whole, and extras."""
