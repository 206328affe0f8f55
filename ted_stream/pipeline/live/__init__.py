"""A feed through the pipeline, on threads."""
