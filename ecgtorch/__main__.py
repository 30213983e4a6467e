"""``python -m ecgtorch``."""

from ecgtorch.cli import run

if __name__ == "__main__":
    run()
