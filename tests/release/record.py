"""Record what a release answers: PYTHONPATH=RELEASE:tests python -P -m release.record [NAME ...]

RELEASE is a checkout of the released commit. Without names, only what has no record yet is recorded.
"""

import sys
import warnings

from release import answers, interface, programs

import bayesqlp as bq


def main(names):
    print(f"Recording {bq.__file__}")
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    recorders = {f"interface-{name}": part for name, part in interface.PARTS.items()} | programs.PROGRAMS
    for name in names or [each for each in recorders if not (answers.RECORDED / f"{each}.json").exists()]:
        answers.write(name, answers.plain(recorders[name]()))
        print(name)


if __name__ == "__main__":
    main(sys.argv[1:])
