"""For a run that starts a command in its own Python, whatever the PATH."""

from blockpost.cli.app import main

if __name__ == "__main__":
    main()
