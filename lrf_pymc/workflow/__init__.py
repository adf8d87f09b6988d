"""The study, the pipeline, diagnostics, sensitivity and storage."""
