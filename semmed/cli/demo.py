"""The command that needs no file."""

import sys
from functools import partial

import semmed
from semmed.cli.option_flags import FitFlags
from semmed.cli.reporting import Output, analyse


def demo(fitting: FitFlags, output: Output) -> None:
    """Analyse real data: do voters' own politics colour where they place a candidate?"""
    voters = semmed.datasets.anes96()
    about = (
        "Does a voter's place from liberal to conservative (selfLR) shape where they see Clinton (ClinLR),\n"
        "through party identification (PID), and more so with education (educ)?\nData: "
        f"{voters.attrs['credit']}\n"
    )
    print(about, file=sys.stdout if output.format == "text" else sys.stderr)
    run = partial(semmed.mediate, voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2, **fitting)
    analyse(run, output, inputs=[])
