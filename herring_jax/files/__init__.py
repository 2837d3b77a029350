"""Tables as people save them, and folders that are safe to write."""
