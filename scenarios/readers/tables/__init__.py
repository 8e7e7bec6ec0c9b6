"""Tables in delimited text and in workbooks.

`delimited.py` and `workbook.py` split a file into rows, `header.py` finds where the data begin, and
`table.py` holds the cells. `numeric.py` converts columns to numbers. Start with `table.py`.
"""
