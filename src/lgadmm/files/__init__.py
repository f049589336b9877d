"""Tables in and out. `read.py` takes a file through three stages, each a folder:

1. `formats/`: from bytes to sheets of cells, or to arrays. The writers are here too.
2. `finding/`: which of a sheet's cells form a table, among titles, notes and other statistics.
3. `meaning/`: whether that table is a matrix, a vector, a list of pairs or observations; and its numbers.

`choice.py` says which table is meant where a file holds several. `numbers.py` alone says what a number is.
`sparse/` reads and writes matrices that are too large to be made dense.
"""
