import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skising import IndependentModel
from skising._files import atomic_write
from skising.io import read_moments, read_params, write_moments, write_params

PAIRS = list(itertools.combinations(range(4), 2))


def test_moments_are_those_of_the_spins(tmp_path):
    X = np.random.default_rng(0).random((200, 4)) < [0.2, 0.4, 0.5, 0.7]
    numbers = [*X.mean(axis=0), *((X[:, i] & X[:, j]).mean() for i, j in PAIRS)]
    np.savetxt(tmp_path / "a.p", numbers, fmt="%.6e", newline="\r\n")
    moments = read_moments(tmp_path / "a.p")
    assert_allclose(moments.mean, (2 * X - 1).mean(axis=0), atol=1e-12)
    assert_allclose(moments.covariance, np.cov(2 * X.T - 1, bias=True), atol=1e-12)
    assert_allclose(IndependentModel().fit_moments(*moments).moments_.rates, X.mean(axis=0))
    write_moments(tmp_path / "b.p", *moments)
    assert_allclose(np.loadtxt(tmp_path / "b.p"), numbers)


def test_written_parameters_give_the_same_distribution(tmp_path):
    rng = np.random.default_rng(1)
    h, J = rng.normal(size=4), np.triu(rng.normal(size=(4, 4)), 1)
    J += J.T
    write_params(tmp_path / "a.j", h, J)
    numbers = np.loadtxt(tmp_path / "a.j")
    x = np.array(list(itertools.product((0, 1), repeat=4)))
    binary = np.column_stack([x, *(x[:, i] * x[:, j] for i, j in PAIRS)]) @ numbers
    s = 2 * x - 1
    spin = s @ h + 0.5 * np.einsum("ni,ij,nj->n", s, J, s)
    assert_allclose(binary - binary[0], spin - spin[0], atol=1e-12)
    for read, written in zip(read_params(tmp_path / "a.j"), (h, J), strict=True):
        assert_allclose(read, written, atol=1e-12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.5\n0.5\n", "2 numbers.*cut short"),
        ("0.5\n0.1 0.2\n0.1\n", "Line 2.*Potts"),
        ("0.5\nnan\n0.1\n", "Line 2"),
        ("-2\n-1\n0.5\n", "read_params"),
    ],
)
def test_bad_moment_files(tmp_path, content, message):
    (tmp_path / "a.p").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_moments(tmp_path / "a.p")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.j"
    path.write_text("old")

    def write_and_fail():
        with atomic_write(path) as stream:
            stream.write(b"new")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        write_and_fail()
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
