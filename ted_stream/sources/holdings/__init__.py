"""Holdings from a file, a frame or a dict."""
