"""``python -m bayesqlp``."""

from bayesqlp.study.cli import program

if __name__ == "__main__":
    program()
