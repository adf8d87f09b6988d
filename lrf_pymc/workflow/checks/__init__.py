"""The checks behind the verdict, a file for each subject."""
