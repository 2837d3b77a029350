"""`python -m herring_jax` is the `herring` command."""

from herring_jax.cli.main import main

if __name__ == "__main__":
    main()
