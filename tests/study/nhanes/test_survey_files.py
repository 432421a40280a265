"""The download, against a server on this machine."""

import hashlib
import http.server
import threading

import pytest

from drcate.core.errors import DrcateError
from drcate.study.nhanes.samples import locate_files

BODY = b"HEADER RECORD" * 1000
CHECKSUMS = {"DEMO_B.xpt": hashlib.sha256(BODY).hexdigest()}
PAGE = b"<!DOCTYPE html><title>Page not found</title>"
REPLIES = {"whole": (len(BODY), BODY), "cut off": (len(BODY), BODY[:500]), "page": (len(PAGE), PAGE)}


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Gives the address of a server that makes these replies in turn."""
    waiting = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            length, content = REPLIES[waiting.pop(0)]
            self.send_response(200)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(content)

    monkeypatch.setenv("DRCATE_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield lambda *replies: waiting.extend(replies) or f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
    assert waiting == []


def test_bad_replies_are_retried_and_a_good_one_is_kept(serve):
    url = serve("cut off", "page", "whole")
    for _ in range(2):
        assert [path.read_bytes() for path in locate_files(CHECKSUMS, url, None)] == [BODY]


@pytest.mark.parametrize("reply", ["cut off", "page"])
def test_a_failed_download_leaves_nothing_and_says_how_to_supply_the_files(serve, tmp_path, reply):
    with pytest.raises(DrcateError, match=r"DEMO_B.xpt could not be downloaded.*nhanes: \{folder: PATH\}"):
        locate_files(CHECKSUMS, serve(reply, reply, reply), None)
    assert list((tmp_path / "nhanes").iterdir()) == []


def test_a_folder_is_checked_and_never_changed(serve, tmp_path):
    file = tmp_path / "DEMO_B.XPT"
    with pytest.raises(DrcateError, match=r"has no DEMO_B\.xpt"):
        locate_files(CHECKSUMS, serve(), str(tmp_path))
    file.write_bytes(PAGE)
    with pytest.raises(DrcateError, match="does not have the checksum"):
        locate_files(CHECKSUMS, serve(), str(tmp_path))
    assert file.read_bytes() == PAGE
    file.write_bytes(BODY)
    assert locate_files(CHECKSUMS, serve(), str(tmp_path)) == [file]
