"""`python -m ebus_gym` is the `ebus` command."""

from ebus_gym.cli import main

if __name__ == "__main__":
    main()
