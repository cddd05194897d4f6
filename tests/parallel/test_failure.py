from tests.launching import python

PRELUDE = "from hpcnegf.parallel import world\nranks = world()\n"


def test_an_exception_on_one_rank_ends_the_job_with_its_traceback():
    script = PRELUDE + "ranks.barrier()\nassert ranks.rank != 2, 'only ' + 'here'\nranks.sum(1)"
    job = python("-c", script, ranks=3, status=1)
    assert "Rank 2 of 3 failed" in job.stderr
    assert job.stderr.count("AssertionError: only here") == 1


def test_an_exception_or_a_warning_on_all_ranks_is_shown_once():
    script = PRELUDE + (
        "import warnings\nfrom hpcnegf.errors import AccuracyWarning\n"
        "warnings.warn('doubt' + 'ful', AccuracyWarning)\n1 / 0"
    )
    job = python("-c", script, ranks=3, status=1)
    assert job.stderr.count("ZeroDivisionError") == job.stderr.count("doubtful") == 1
    assert "abort" not in job.stderr.lower().replace("job has been aborted", "")
