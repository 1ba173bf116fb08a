"""`python -m fitter`, which is how MPI starts the command line."""

from fitter.cli import command

if __name__ == "__main__":
    command()
