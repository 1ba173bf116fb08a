"""`python -m fitter`, which is how MPI starts the command line."""

from fitter.cli import main

if __name__ == "__main__":
    main()
