"""The `herring` command: parse, call the library, print."""
