"""The study, the pipeline and the `Result`; sensitivity, and many fits."""
