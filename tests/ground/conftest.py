import pytest

from tests.support.site import Site


@pytest.fixture
def design(tmp_path, cli, compiler):
    """Runs `init` and `optimize` on a folder of layers, at their defaults."""

    def run(source, *options):
        (terrain,) = [*source.glob("*.asc"), *source.glob("*.tif")]
        started = cli("init", source, "--out", tmp_path / "problem", *options)
        assert (started.status, started.err) == (0, "")
        done = cli("optimize", tmp_path / "problem", "--out", tmp_path / "result")
        assert (done.status, done.err) == (0, "")
        site = Site(tmp_path / "result", terrain)
        site.out = done.out
        return site

    return run
