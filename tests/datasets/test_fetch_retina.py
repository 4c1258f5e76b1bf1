import hashlib
import io
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from scipy.io import savemat

from skising.datasets import _retina, fetch_retina

SPIKES = np.random.default_rng(0).integers(0, 2, (3, 4, 7), dtype=np.uint8)
NAME = "bint_fishmovie32_100.mat"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.n_requests += 1
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(self.server.length))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """A local stand-in for the archive, so that no test can reach the real one."""
    stream = io.BytesIO()
    savemat(stream, {"bint": SPIKES})
    with HTTPServer(("127.0.0.1", 0), Handler) as local:
        local.body, local.status, local.n_requests = stream.getvalue(), 200, 0
        local.length = len(local.body)
        monkeypatch.setattr(_retina, "_URL", f"http://127.0.0.1:{local.server_port}/{NAME}")
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("SKISING_DATA", str(tmp_path / "cache"))
        thread = threading.Thread(target=local.serve_forever, args=(0.01,))
        thread.start()
        yield local
        local.shutdown()
        thread.join()


@pytest.fixture
def small_file(server, monkeypatch):
    monkeypatch.setattr(_retina, "_SHA256", hashlib.sha256(server.body).hexdigest())


@pytest.mark.usefixtures("small_file")
def test_downloads_once_and_again_only_if_damaged(server, tmp_path):
    first = fetch_retina()
    assert np.array_equal(first.data, SPIKES.transpose(0, 2, 1).reshape(21, 4))
    assert np.array_equal(first.groups, np.repeat([0, 1, 2], 7))
    fetch_retina(data_home=tmp_path / "cache")
    assert server.n_requests == 1
    (tmp_path / "cache" / NAME).write_bytes(b"damaged")
    with pytest.raises(OSError, match="wrong checksum"):
        fetch_retina(download_if_missing=False)
    assert np.array_equal(fetch_retina().data, first.data)
    assert server.n_requests == 2


@pytest.mark.usefixtures("small_file")
@pytest.mark.parametrize("fault", ["not found", "cut short", "other content", "too long"])
def test_a_failed_download_leaves_nothing_and_says_what_to_do(server, tmp_path, monkeypatch, fault):
    if fault == "not found":
        server.status = 404
    elif fault == "too long":
        monkeypatch.setattr(_retina, "_MAX_BYTES", 10)
    else:
        server.body = server.body[:50] if fault == "cut short" else server.body[::-1]
    with pytest.raises(OSError, match="Could not download") as caught:
        fetch_retina()
    assert f"save it as {tmp_path / 'cache' / NAME}" in str(caught.value)
    assert not list((tmp_path / "cache").iterdir())


def test_a_copy_placed_by_hand_is_used(server, real_data):
    recording = fetch_retina(data_home=real_data, download_if_missing=False)
    assert recording.data.shape == (283_041, 160)
    assert recording.data.sum() == 1_622_436
    assert len(np.unique(recording.groups)) == 297
    assert server.n_requests == 0
