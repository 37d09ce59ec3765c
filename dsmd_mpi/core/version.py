"""The version of the package, and of the rules that it runs by."""

__version__ = "0.4.0"
#: Counts the changes to how new runs read tables and take steps. A resumed run keeps its own.
EDITION = 4
