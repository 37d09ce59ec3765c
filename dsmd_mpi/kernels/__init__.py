"""The hot loops. Each `NAME.c` has the functions of its twin `NAME.py`, which documents them."""
