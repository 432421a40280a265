"""A file or a folder is replaced whole or not at all, whatever happens meanwhile."""

import errno
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from drcate.core.errors import DrcateError
from drcate.output.files import atomic_folder, atomically, write_text

OLD = {"index": "old", "a": "old", "part/b": "old"}
NEW = {"index": "new", "a": "new", "other/c": "new"}
MINE = {"notes": "mine"}


def content_of(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}


def fill(folder, files):
    for name, text in files.items():
        write_text(folder / name, text)


def replace_files(folder, files):
    with atomic_folder(folder, lambda: [name for name in OLD | NEW if (folder / name).exists()], "index") as draft:
        fill(draft, files)


def test_threads_never_share_a_draft(tmp_path):
    everyone = threading.Barrier(4, timeout=30)

    def write(number):
        with atomically(tmp_path / f"fit.{number % 2}") as draft:
            draft.write_text(str(number % 2))
            everyone.wait()
        return draft

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(write, range(4)))) == 4
    assert content_of(tmp_path) == {"fit.0": "0", "fit.1": "1"}


def test_a_private_file_is_private_from_its_first_byte(tmp_path):
    write_text(tmp_path / "rows", "public")
    with atomically(tmp_path / "rows", private=True) as draft:
        assert draft.stat().st_mode & 0o077 == 0
        draft.write_text("private")
    assert (tmp_path / "rows").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("step", range(len(OLD) + len(NEW)))
@pytest.mark.parametrize("mishap", ["Ctrl-C", "full disk"])
def test_a_mishap_at_any_move_leaves_one_whole_set_of_files(tmp_path, monkeypatch, mishap, step):
    fill(tmp_path, OLD | MINE)
    rename, seen = Path.rename, []

    def move(source, target):
        seen.append({name: text for name, text in content_of(tmp_path).items() if name in OLD | NEW})
        if len(seen) == step + 1 and mishap == "full disk":
            raise OSError(errno.ENOSPC, "")
        if len(seen) == step + 1:
            signal.raise_signal(signal.SIGINT)
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", move)
    with pytest.raises(KeyboardInterrupt if mishap == "Ctrl-C" else DrcateError):
        replace_files(tmp_path, NEW)
    assert content_of(tmp_path) == (NEW if mishap == "Ctrl-C" else OLD) | MINE
    # A power cut would leave one of these states.
    assert all(set(state.values()) == {state["index"]} for state in seen if state)


def test_an_interruption_while_writing_changes_nothing(tmp_path):
    fill(tmp_path, OLD)
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path, lambda: OLD, "index") as draft:
        fill(draft, NEW)
        raise KeyboardInterrupt
    assert content_of(tmp_path) == OLD


def test_writers_take_turns_and_clear_the_draft_of_one_that_was_killed(tmp_path):
    fill(tmp_path, {f".drcate-{'0' * 32}.part/new/a": "abandoned"})
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda files: replace_files(tmp_path, files), [OLD, NEW] * 4))
    assert content_of(tmp_path) in (OLD, NEW)
