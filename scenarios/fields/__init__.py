"""What the schema's sections are built from: the strict base class, typed values and units.

Start with `section.py`.
"""
