"""A file is written whole or not at all."""

import pytest

from flowcheck.files.atomic import writing


def test_an_interrupted_write_leaves_the_old_file(write, tmp_path):
    path = write("out.json", "old")

    def interrupted():
        with writing(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(x.name, x.read_text()) for x in tmp_path.iterdir()] == [("out.json", "old")]
