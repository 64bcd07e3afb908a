import importlib.util
import sys

from insar_unwrap._after_import import after_import


def test_the_action_follows_the_import_and_not_a_search(tmp_path, monkeypatch):
    (tmp_path / "awaited.py").write_text("VALUE = 3")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    seen = []
    after_import("awaited", lambda: seen.append(sys.modules["awaited"].VALUE))
    assert importlib.util.find_spec("awaited").loader.get_source("awaited") == "VALUE = 3"
    assert not seen
    module = importlib.import_module("awaited")
    after_import("awaited", lambda: seen.append("at once"))
    del sys.modules["awaited"]
    assert seen == [3, "at once"]
    assert type(module.__loader__) is type(module.__spec__.loader) is importlib.machinery.SourceFileLoader
