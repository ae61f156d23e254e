"""Running the command in the test's own process."""

import json

import pytest

from gpuselfsim.cli import main


@pytest.fixture
def run(capsys, in_tmp):
    """Run a command line; give its output, parsed if it is JSON, and its messages."""

    def call(line, *more, status=0):
        code = main([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert (code != 0) == bool(status), err
        return json.loads(out) if "--json" in line and not status else out, err

    return call
