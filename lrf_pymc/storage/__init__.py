"""A result as a folder on disk. docs/format.md describes the files."""
