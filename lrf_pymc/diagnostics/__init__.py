"""The findings behind the verdict, a file for each subject. docs/diagnostics.md lists them."""
