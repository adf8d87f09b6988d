"""One reader for each family of sources. Each returns a `Table`."""
