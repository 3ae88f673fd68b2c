"""`python -m georel` is the `georel` command."""

from georel.cli import main

if __name__ == "__main__":
    main()
