"""One module a file format. Each gives tables, and leaves their meaning to the rest of the package."""
